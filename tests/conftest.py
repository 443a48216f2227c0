from hypothesis import HealthCheck, settings

# Scripts that freeze the values of peers, which need not be installed.
collect_ignore = ["reference"]

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=15,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
