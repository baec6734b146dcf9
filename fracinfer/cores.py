"""How many cores this process may use."""


def available_cores() -> int:
    """Within its affinity, and within the quota of a container."""
    from loky import cpu_count

    return int(cpu_count())
