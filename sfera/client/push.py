"""Sending files to a gateway, so that nothing goes in without what it needs."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import quote

import httpx

from sfera.client.office import BackOffice, faults_of, problem_of
from sfera.client.push_files import File, versions_of
from sfera.client.push_versions import GivenVersions
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.xmlio import with_lines


class PushReport(Protocol):
    """Hears of each step as it is taken. A `result` is the gateway's answer."""

    def progress(self, files: list[File]) -> AbstractContextManager[Iterable[File]]: ...
    def note(self, text: str, outcome: str | None = None) -> None: ...
    def rejected(self, file: Path, faults: list[Fault]) -> None: ...
    def profiles(self, file: Path, result: dict[str, Any]) -> None: ...
    def version(self, file: Path, what: str, result: dict[str, Any]) -> None: ...
    def plan(self, file: Path, result: dict[str, Any]) -> None: ...
    def report(self, file: Path, result: dict[str, Any]) -> None: ...


class Pusher:
    def __init__(self, office: BackOffice, report: PushReport) -> None:
        self._office, self._report = office, report

    def send(self, files: list[File], for_profiles: dict[str, Any], activate: bool) -> None:
        """`files` are in order. `for_profiles` is the query that goes with each file of profiles."""
        versions = {}
        if any(file.kind in ("infrastructure", "map") for file in files):
            versions = versions_of(files, self._office.result("GET", "/v1/infrastructure")["active"])
        self._profiles([file for file in files if file.kind == "profiles"], for_profiles)
        plans = [file for file in files if file.kind == "plan"]
        if self._track_data(files, versions, activate):
            self._plans(plans)
        elif plans:
            left_out = f"left out: {len(plans)} files of plans, since their track data is not in force"
            self._report.note(left_out)

    def _upload(self, method: str, path: str, file: File, **params: Any) -> httpx.Response:
        given = {name: value for name, value in params.items() if value is not None}
        return self._office.answer(method, path, params=given, content=file.source.read())

    def _profiles(self, files: list[File], params: dict[str, Any]) -> None:
        """A JP does not go in if an SP or TC that was to come with it has not."""
        refused: list[File] = []
        given = GivenVersions(files if params.get("renumber") else [])
        with self._report.progress(given.sources_first(files)) as queue:
            for file in queue:
                needs = (f"{ref} from {each.path}" for each in refused if (ref := file.need_from(each)))
                if need := next(needs, None):
                    why = f"{file.path}: held back, since it needs {need}, which did not go in"
                    self._report.note(why, "held back")
                    refused.append(file)
                    continue
                try:
                    self._report.profiles(file.path, self._stored(file, params, given))
                except InvalidInput as error:
                    self._report.rejected(file.path, list(error.faults))
                    refused.append(file)
                    # Whatever a JP now misses may have been in a file that cannot be read.
                    params = params | {"strict": True} if file.holds is None else params

    def _stored(self, file: File, params: dict[str, Any], given: GivenVersions) -> dict[str, Any]:
        data = file.source.read()
        sent = given.followed(file, data)

        def in_the_file(faults: list[Fault]) -> list[Fault]:
            if sent is data:
                return faults
            return with_lines([replace(each, line=None) for each in faults], data)

        response = self._office.answer("POST", "/v1/profiles", params=params, content=sent)
        if not response.is_success:
            raise InvalidInput(in_the_file(faults_of(response)))
        result = response.json()
        given.note(file, result["profiles"])
        warnings = in_the_file([Fault(**each) for each in result["warnings"]])
        return dict(result, warnings=[each.as_json() for each in warnings])

    def _track_data(self, files: list[File], versions: dict[Path, str], activate: bool) -> bool:
        """Whether nothing was refused. The last version is activated, if all its files have been taken."""
        refused: set[str] = set()
        last = None
        for file in files:
            version = versions.get(file.path)
            if version is None or version in refused:
                continue
            is_map = file.kind == "map"
            params = {"epsg": file.options.map_epsg, "unit": file.options.map_unit} if is_map else {}
            response = self._upload("PUT", _path_of(version), file, **params)
            if not self._is_taken(file.path, "map of" if is_map else "track data of", response):
                refused.add(version)
                if is_map and response.status_code == 422:
                    self._report.note("a map's overrides are --map-epsg and --map-unit")
                elif response.status_code == 409:
                    self._report.note("--infra-version names the new version")
            last = last if is_map else (file.path, version)
        if activate and last and last[1] not in refused:
            response = self._office.answer("POST", f"{_path_of(last[1])}/activate")
            return self._is_taken(last[0], "activation of", response) and not refused
        return not refused

    def _is_taken(self, file: Path, what: str, response: httpx.Response) -> bool:
        if response.is_success:
            self._report.version(file, what, response.json())
        else:
            self._report.rejected(file, faults_of(response))
        return response.is_success

    def _plans(self, files: list[File]) -> None:
        with self._report.progress(files) as queue:
            for file in queue:
                response = self._upload("POST", "/v1/plans", file, company=file.options.company)
                answer = response.json() if response.is_success else problem_of(response)
                if "plans" not in answer and "reports" not in answer:
                    self._report.rejected(file.path, faults_of(response))
                for plan in answer.get("plans", ()):
                    self._report.plan(file.path, plan)
                for report in answer.get("reports", ()):
                    self._report.report(file.path, report)


def _path_of(version: str) -> str:
    return f"/v1/infrastructure/{quote(version, safe='')}"
