"""Reproduce section 5 of Meng, Bao and Zhang: `make paper`."""
