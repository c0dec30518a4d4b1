# From the repository's root, with the results going to ./results:
#   LIUWU_USER=$(id -u):$(id -g) docker compose -f docker/compose.yaml run --rm liuwu
# Any command may follow, such as: mpirun -n 2 liuwu run droplet
services:
  liuwu:
    image: liuwu-fem
    build:
      context: ..
      dockerfile: docker/Dockerfile
    platform: linux/amd64
    user: ${LIUWU_USER:-1000:1000}
    volumes:
      - ${LIUWU_FOLDER:-..}:/data
    # MPI's ranks talk through shared memory, and Docker's default is small.
    shm_size: 1gb
    # Time for the current step and the checkpoint of a large run.
    stop_grace_period: 2m
