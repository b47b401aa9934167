"""Trains, sessions and deliveries as the back office reads them."""

from typing import Any

from sfera.gateway.delivery.jp import held_json
from sfera.gateway.settings import Sessions
from sfera.gateway.state.library import Library, jp_version_in
from sfera.gateway.state.model import Delivery, Journey, Session, Train
from sfera.gateway.state.position import is_current, on_route
from sfera.protocol.editions import BY_MAJOR
from sfera.protocol.times import format_time, time_or_none


def journey_json(journey: Journey) -> dict[str, Any]:
    return {
        "version": journey.version,
        "number": journey.number,
        "status": journey.status or "Valid",
        "edition": BY_MAJOR[journey.edition].name,
        "stored_at": format_time(journey.at),
        "starts_at": time_or_none(journey.starts_at),
        "ends_at": time_or_none(journey.ends_at),
    }


def session_json(train: Train, session: Session, rules: Sessions, now: float) -> dict[str, Any]:
    edition = BY_MAJOR[session.edition]
    sent = next((each for each in train.journeys if each.number == session.jp_sent), None)
    own = [each for each in train.deliveries if each.session == session.key]
    return {
        "company": session.company,
        "train": session.train,
        "device": session.device,
        "source_device": session.source,
        "service": session.service,
        "edition": edition.name,
        "architecture": session.architecture,
        "connectivity": "Connected" if session.connected else "Standalone",
        "driving_mode": session.mode,
        "driving": session.is_driving,
        "out_of_reach": session.is_driving and now - (session.heard_at or now) > rules.out_of_reach,
        "read_only_token": session.read_only,
        "related_trains": session.related,
        "jp_sent": jp_version_in(sent, edition) if sent else session.jp_sent and str(session.jp_sent),
        "jp_in_use": session.jp_in_use,
        "unconfirmed": sorted({each.what for each in own if each.owed}),
        "last_delivery": own[-1].state if own else None,
        "started_at": format_time(session.started_at),
        "seen_at": format_time(session.seen_at),
    }


def delivery_json(delivery: Delivery) -> dict[str, Any]:
    return {
        "message_id": delivery.id,
        "device": delivery.session.rpartition("/")[2],
        "kind": delivery.kind.lower(),
        "type": delivery.what,
        "jp_number": delivery.jp_number,
        "state": delivery.state,
        "cause": delivery.cause,
        "attempts": delivery.attempts,
        "refusals": delivery.refusals,
        "created_at": format_time(delivery.at),
        "answered_at": time_or_none(delivery.answered_at),
    }


def _report_json(library: Library, train: Train, rules: Sessions, now: float) -> dict[str, Any] | None:
    if train.report is None:
        return None
    located, position = on_route(library, train), train.position
    return {
        "time": format_time(train.report.made_at),
        "received_at": format_time(train.report.at),
        "device": train.report.device,
        "position": position
        and {
            "im": position.sp.owner,
            "sp": position.sp.id,
            "location": position.location,
            "speed": position.speed,
        },
        "position_time": position and format_time(position.at),
        "position_current": position is not None and is_current(position, rules, now),
        "distance": located and located.distance,
        "delay": None if located is None or located.delay is None else round(located.delay),
        "interrupted": "InterruptionPoint" in train.report.data,
        "state": train.report.data,
    }


def train_summary(library: Library, train: Train, rules: Sessions, now: float) -> dict[str, Any]:
    return {
        "company": train.company,
        "train": train.name,
        "aliases": [str(alias) for alias in train.aliases if not alias.is_short],
        "jp": train.journey and journey_json(train.journey),
        "held": held_json(library, train),
        "driving_state": train.driving_state,
        "devices": [session_json(train, session, rules, now) for session in train.sessions.values()],
        "last_report": _report_json(library, train, rules, now),
    }


def train_detail(library: Library, train: Train, rules: Sessions, now: float) -> dict[str, Any]:
    return train_summary(library, train, rules, now) | {
        "jp_history": [journey_json(journey) for journey in train.journeys],
        "namesakes": [str(key) for key in train.namesakes],
        "available_at": time_or_none(train.available_at),
        "tc_changes": [{"original": each.original, "in_force": each.ref.name} for each in train.tc_changes],
        "deliveries": [delivery_json(delivery) for delivery in train.deliveries],
    }
