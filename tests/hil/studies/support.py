def misses(study, run):
    """The statements that fail on two copies of a run, since one alone bounds nothing."""
    return [claim.statement for claim in study.judge([run, run]) if claim.holds not in (None, True)]


def only_miss(study, run):
    [statement] = misses(study, run)
    return statement
