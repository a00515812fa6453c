import os

from hypothesis import HealthCheck, settings

# The matrices are tiny, so threads in the processes that tests start would only compete.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")
# A kernel that reads past an array then fails, where it would give a wrong number in silence.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
