"""The affinities by name."""

from dataclasses import replace
from pkgutil import resolve_name

from gnrfm_scale.affinity.base import Affinity
from gnrfm_scale.errors import InputError
from gnrfm_scale.parameters import AFFINITIES, AUTO, Parameters, given_or

_TYPES: dict[str, type[Affinity]] = {
    name: resolve_name(f"{__package__}.{place}") for name, place in AFFINITIES.items()
}


def affinity_named(name: str) -> type[Affinity]:
    return _TYPES[name]


def planned(asked: Parameters) -> type[Affinity]:
    """The given affinity, or the first that has all the settings given. Refuses any it lacks."""
    settings = {name for it in _TYPES.values() for name in it.setting_names()}
    given = {name for name in settings if getattr(asked, name) != AUTO}
    if asked.affinity == AUTO:
        return next(it for it in _TYPES.values() if given.issubset(it.setting_names()))
    for name in sorted(given.difference(_TYPES[asked.affinity].setting_names())):
        raise InputError(f"`affinity={asked.affinity!r}` has no `{name}`. Leave that on 'auto'.")
    return _TYPES[asked.affinity]


def settle(name: str, asked: Parameters, most_landmarks: int, **found: float) -> Affinity:
    """Each setting is the one asked for, else the one that the search found, else its default."""
    kind = _TYPES[name]
    n_clusters = asked.n_clusters_or(2)
    n_landmarks = given_or(asked.n_landmarks, kind.usual_landmarks(n_clusters))
    default = kind.default(min(n_landmarks, most_landmarks), n_clusters)
    given = {key: getattr(asked, key) for key in default.setting_names()}
    values = found | {key: value for key, value in given.items() if value != AUTO}
    return replace(default, **values)  # type: ignore[arg-type]
