import pytest
from hypothesis import HealthCheck, settings

import liuwu_fem  # noqa: F401  (sets one BLAS thread before NumPy loads)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("helpers")

CASE_FILE = """
[mesh]
shape = "rectangle"
size = [1.3, 0.8]
cells = [13, 10]

[bulk]
epsilon = 0.1
initial = "0.1 + 0.5*cos(3*x)*cos(2*y) + random(-0.1, 0.1)"

[surface]
delta = 0.17
kappa = 0.6

[time]
step = 1e-3
end = 0.02

[output]
every = 5
"""


@pytest.fixture
def case_file(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(CASE_FILE)
    return path
