"""Decides what each column of a table is used for."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from hdout._errors import InputError, counted, listing
from hdout._names import Label, find_names
from hdout._records import outer_keys
from hdout._tables import roles as role
from hdout._tables.chunk import Chunk, Expected, ReadOptions
from hdout._tables.roles import locate, role_of
from hdout._tables.timing import Timing, date_parts, find_timing, tell_of_unread_times
from hdout._tables.units import unit_columns


@dataclass(frozen=True)
class Plan:
    """A role for each column, and for each sensor its column, or None if it is all gaps."""

    roles: list[str]
    sensors: dict[Label, int | None]
    timing: Timing | None
    unit_columns: dict[Label, int] = field(default_factory=dict)

    @cached_property
    def outer_keys(self) -> frozenset[str]:
        return outer_keys(self.sensors)

    @classmethod
    def of(cls, chunk: Chunk, options: ReadOptions) -> "Plan":
        expected, names = options.expected, chunk.names
        roles = dict.fromkeys(locate(options.keys, names), role.KEY)
        known = expected.names if expected and expected.keys and chunk.has_names else ()
        ignored = _ignored(chunk, options, known)
        roles |= {j: role.IGNORED for j in ignored if j not in roles}
        if known:
            sensors = _by_name(chunk, options, known)
        else:
            sensors = {names[j]: j for j in locate(options.columns, names) if j not in roles}
        free = sorted(set(range(len(names))) - set(sensors.values()))
        candidates = free if options.time is None else locate([options.time], names)
        timing = None if chunk.time is not None else find_timing(chunk, candidates, options)
        roles |= dict.fromkeys(date_parts(chunk, free).values(), role.DATE_PART)
        if timing and not set(timing.columns) <= roles.keys():
            roles |= dict.fromkeys(timing.columns, role.TIME)
        elif chunk.time is not None and chunk.time.name in names:
            roles[names.index(chunk.time.name)] = role.TIME
        quiet = options.quiet if sensors else options
        roles |= {j: role_of(chunk, j, quiet) for j in free if j not in roles}
        if not sensors:
            chosen = [j for j in free if roles[j] == role.SENSOR]
            sensors = {names[j]: j for j in locate([names[j] for j in chosen], names)}
        if expected and not known:
            sensors = _by_position(chunk, options, expected, sensors, roles)
        if not sensors:
            raise InputError(
                f"No column holds measurements: found {listing(names)} and "
                f"{counted(len(chunk), 'row')}. Name them with --columns, or check --delimiter."
            )
        spare = {j: role.UNUSED if own == role.SENSOR else own for j, own in roles.items()}
        final = spare | {j: role.SENSOR for j in sensors.values() if j is not None}
        if chunk.time is None:
            labels = [j for j in free if final[j] not in (role.SENSOR, role.IGNORED, role.UNUSED)]
            tell_of_unread_times(chunk, labels, timing, options)
        units = unit_columns({j: names[j] for j in free if final[j] == role.TEXT}, sensors)
        return cls([final[j] for j in range(len(names))], sensors, timing, units)

    def extended(self, chunk: Chunk, options: ReadOptions, *, may_grow: bool) -> "Plan":
        """For a later chunk, which may bring new columns, or the first values of an empty one."""
        roles = self.roles + [role.EMPTY] * len(chunk.names[len(self.roles) :])
        sensors = self.sensors
        if absent := [name for name, j in sensors.items() if j is None]:
            ignored = find_names(absent, list(dict.fromkeys(options.ignore)))
            found = zip(absent, find_names(absent, chunk.names), ignored, strict=True)
            sensors = sensors | {
                name: j
                for name, j, off in found
                if off is None and j is not None and j >= len(self.roles)
            }
        elif may_grow and chunk.has_names and not (options.expected or options.columns):
            for j in [j for j, own in enumerate(roles) if own == role.EMPTY]:
                roles[j] = role_of(chunk, j, options)
            new = {chunk.names[j]: j for j, own in enumerate(roles) if own == role.SENSOR}
            sensors = sensors | new
        for place in sensors.values():
            if place is not None:
                roles[place] = role.SENSOR
        return replace(self, roles=roles, sensors=sensors)


def _ignored(chunk: Chunk, options: ReadOptions, known: tuple[Label, ...]) -> list[int]:
    """A model's column need not be in the file to be ignored."""
    ignore = list(dict.fromkeys(options.ignore))
    found = zip(ignore, find_names(ignore, chunk.names), find_names(ignore, known), strict=True)
    return locate([name for name, j, own in found if j is not None or own is None], chunk.names)


def _by_name(
    chunk: Chunk, options: ReadOptions, known: tuple[Label, ...]
) -> dict[Label, int | None]:
    ignored = find_names(known, list(dict.fromkeys(options.ignore)))
    wanted = [name for name, place in zip(known, ignored, strict=True) if place is None]
    if len(wanted) < len(known):
        options.notify(f"Ignoring {listing([n for n in known if n not in wanted])}: read as gaps.")
    if not wanted:
        raise InputError("--ignore leaves none of the model's columns.")
    # A message of a stream may leave sensors out.
    find = find_names if chunk.is_sparse and options.is_stream else locate
    return dict.fromkeys(known) | dict(zip(wanted, find(wanted, chunk.names), strict=True))


def _by_position(
    chunk: Chunk,
    options: ReadOptions,
    expected: Expected,
    found: dict[Label, int | None],
    roles: dict[int, str],
) -> dict[Label, int | None]:
    """Where the file or the model has no names."""
    width = len(expected.names)
    # What a column holds today does not show whether the model has it.
    doubtful = (role.EMPTY, role.IGNORED, role.COUNTER)
    choices: list[list[int | None]] = [list(found.values())]
    if not options.columns:
        choices.append([j for j in sorted(roles) if roles[j] in (role.SENSOR, *doubtful)])
        choices.append([j for j in sorted(roles) if roles[j] not in (role.KEY, role.TEXT)])
    places = next((places for places in choices if len(places) == width), None)
    if places is None:
        raise InputError(
            f"It has {len(found)} columns of measurements and the model has {width}. One of them "
            "has no names to match by, so pick the columns with --columns or --ignore."
        )
    if expected.keys:
        options.notify(f"With no header, columns are taken as {listing(expected.names, 12)}.")
    return {
        name: None if j is None or roles.get(j) == role.IGNORED else j
        for name, j in zip(expected.names, places, strict=True)
    }
