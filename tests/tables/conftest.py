import numpy as np
import pandas as pd
import pytest

import countrate as cr

WEEKS = {"0-12": (0, 84), "12-26": (84, 182), "26-52": (182, 364), "0-52": (0, 364)}


def synthetic_terms(arms=("control", "high", "low"), size=150):
    """Subjects under six terms: common to rare, one without events in an arm, one without any."""
    rng = np.random.default_rng(5)
    subjects = pd.DataFrame(
        {
            "id": np.arange(size),
            "arm": rng.permutation(np.resize(arms, size)),
            "age": rng.normal(60, 10, size),
            "site": rng.choice(list("pqr"), size),
            "pair": np.arange(size) // 2,
            "exposure": rng.uniform(0.3, 2, size),
        }
    )
    parts = []
    for term, rate in zip("abcdef", (3, 1, 0.3, 0.08, 0.4, 0), strict=True):
        mean = rate * rng.gamma(2, 0.5, size) * subjects["exposure"]
        events = rng.poisson(mean * ((subjects["arm"] != "high") | (term != "e")))
        parts.append(subjects.assign(term=term, events=events))
    return pd.concat(parts, ignore_index=True)


@pytest.fixture
def terms():
    return synthetic_terms()


@pytest.fixture(scope="session")
def windows():
    subjects, events = cr.datasets.load("hypo"), cr.datasets.load("hypo_events")
    return cr.count_events(subjects, events, id="id", followup="days", time="day", windows=WEEKS)
