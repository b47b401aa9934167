"""Under `renumber`, the JPs of one call refer to the versions that the SPs and TCs of its other files got."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sfera.client.push_files import File, meets
from sfera.gateway.profiles.renumbering import redirect
from sfera.protocol import xmlio
from sfera.protocol.editions import EDITIONS, LATEST
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.profiles import JP, ProfileRef, version_order


@dataclass(slots=True)
class _Source:
    """An SP or TC in a file."""

    path: Path
    folder: tuple[str, ...]
    ref: ProfileRef
    # None until it has gone in.
    stored_as: ProfileRef | None = None


def _folder(path: Path) -> tuple[str, ...]:
    return path.absolute().parent.parts


def _best(sources: list[_Source], key: Callable[[_Source], Any]) -> list[_Source]:
    keys = list(map(key, sources))
    most = max(keys, default=None)
    return [source for source, own in zip(sources, keys, strict=True) if own == most]


class GivenVersions:
    def __init__(self, files: Sequence[File]) -> None:
        self._in_file: dict[Path, list[_Source]] = {}
        # By identifier, and by each folder that they lie under.
        self._under: defaultdict[tuple[str, tuple[str, ...]], list[_Source]] = defaultdict(list)
        for file in files:
            folder = _folder(file.path)
            self._in_file[file.path] = [_Source(file.path, folder, ref) for ref in file.holds or ()]
            for source in self._in_file[file.path]:
                for depth in range(len(folder) + 1):
                    self._under[source.ref.id, folder[:depth]].append(source)

    def _nearest(self, file: File, need: ProfileRef) -> list[_Source]:
        """Those in the JP's own folder, or else under the closest folder that has any."""
        folder = _folder(file.path)
        for depth in range(len(folder), -1, -1):
            if found := [
                each for each in self._under.get((need.id, folder[:depth]), ()) if meets(each.ref, need)
            ]:
                found = _best(found, lambda each: (each.path == file.path, each.folder == folder))
                found = _best(
                    found, lambda each: (each.ref.minor == need.minor, version_order(each.ref.minor))
                )
                # The gateway sees to what is in the JP's own file.
                return [each for each in found if each.path != file.path]
        return []

    def sources_first(self, files: list[File]) -> list[File]:
        """In their order, but a file that another one's JP draws on goes before that one."""
        by_path, ordered = {file.path: file for file in files}, dict[Path, File]()
        for file in files:
            sources = {each.path for need in file.needs for each in self._nearest(file, need)}
            for path in (*sorted(sources.difference(ordered)), file.path):
                ordered.setdefault(path, by_path[path])
        return list(ordered.values())

    def note(self, file: File, entries: list[dict[str, Any]]) -> None:
        """The gateway's answer begins with the file's SPs and TCs, in their order."""
        for source, entry in zip(self._in_file.get(file.path, ()), entries, strict=False):
            if "pushed_version" in entry:
                source.stored_as = source.ref._replace(major=entry["major"], minor=entry["minor"])
            elif entry["result"] != "noted":
                source.stored_as = source.ref

    def followed(self, file: File, data: bytes) -> bytes:
        """`data` itself, if no reference has to change. Raises InvalidInput if one may mean two contents."""
        if not (targets := self._targets(file)):
            return data
        root = xmlio.parse(data)
        for jp in root.iter(JP):
            edition = next((each for each in EDITIONS if jp.find(each.sp_reference) is not None), LATEST)
            redirect(jp, targets, edition, "")
        return xmlio.serialize(root)

    def _targets(self, file: File) -> dict[ProfileRef, ProfileRef]:
        sources = {
            need: [each for each in self._nearest(file, need) if each.stored_as] for need in file.needs
        }
        # Of two files side by side, the one with more of what the JP needs is the one that came with it.
        supplies = Counter(path for found in sources.values() for path in {each.path for each in found})
        targets, doubts = {}, []
        for need, found in sources.items():
            best = _best(found, lambda each: supplies[each.path])
            versions = {ref[3:5]: ref for each in best if (ref := each.stored_as)}
            if len(versions) > 1:
                files = ", ".join(dict.fromkeys(str(each.path) for each in best[:5]))
                doubts.append(f"it refers to {need}, which has {len(versions)} contents, in {files}")
            elif versions and need[3:5] not in versions:
                (targets[need],) = versions.values()
        if doubts:
            raise InvalidInput(Fault(f"{min(doubts)}; put each JP in a folder with its own SPs and TCs"))
        return targets
