"""Which clusters an update has shown to be new, rising or falling."""

import numpy as np

# The chance that any cluster is said to change when none has.
_FALSE_ALARMS = 0.01
# Among millions of samples any difference is beyond chance, so a share must also change this much.
_LEAST_RATIO = 1.1


def changes_of(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """For each cluster "new", "rising", "falling" or "", from its earlier and its new samples.

    This is Fisher's exact test of its share, with Bonferroni's correction.
    """
    from scipy.stats import hypergeom  # This takes a second to import.

    both = before + now
    limit = _FALSE_ALARMS / (2 * max(1, int(np.count_nonzero(both))))
    drawn = hypergeom(max(1, both.sum()), both, now.sum())
    then_share = before / max(1, before.sum())
    now_share = now / max(1, now.sum())
    changes = {
        "new": (before == 0) & (now > 0),
        "rising": (drawn.sf(now - 1) < limit) & (now_share > _LEAST_RATIO * then_share),
        "falling": (drawn.cdf(now) < limit) & (then_share > _LEAST_RATIO * now_share),
    }
    return np.select(list(changes.values()), list(changes), "")
