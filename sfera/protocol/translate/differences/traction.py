"""Train characteristics and kinds of traction: 2.01 against the later editions."""

from sfera.protocol.translate.rewrite import Pass, Rewrite, add, insert, make, move_attributes
from sfera.protocol.translate.rules import nearest_element, renamed, without
from sfera.protocol.xmlio import Element, detach, parent_of

_FEATURES = "TC_Features TC_ChangeFeatures"
_TRANSITIONS = "TractionTypeTransitionElectric TractionTypeTransitionBimodal"
_VOLTAGE = ("voltageValue", "frequency", "NID_CTRACTION")


def _power_to_engine(_: Rewrite, features: Element) -> None:
    if "enginePower" in features.attrib:
        engine = insert(
            features, make("Engine"), before="VehicleData TC_Features_NSPs UnavailableTractionType"
        )
        move_attributes(features, engine, ["enginePower"])


def _engine_to_power(rewrite: Rewrite, engine: Element) -> None:
    move_attributes(engine, parent_of(engine), ["enginePower"])
    for kind in list(engine):
        rewrite.drop(kind)
    detach(engine)


def _name_fuel(rewrite: Rewrite, kind: Element) -> None:
    holder = parent_of(kind)
    if holder.tag in _TRANSITIONS.split():
        kind.tag = "Self-Propelled"
        return
    kind.tag = "Diesel"
    if holder.tag == "TFC_TractionType":
        rewrite.report(kind, "needs the fuel of a self-propelled train; Diesel is written")
        return
    for fuel in ("Hydrogen", "Battery"):  # These holders may repeat, so all three can be named.
        holder.addnext(twin := make(str(holder.tag)))
        add(twin, fuel)


def _voltage_to_element(_: Rewrite, transition: Element) -> None:
    for supply in transition.findall("Electrical"):
        move_attributes(supply, add(supply, "ElectricalRatedVoltage"), _VOLTAGE)


def _voltage_to_attributes(rewrite: Rewrite, transition: Element) -> None:
    for supply in transition.findall("Electrical"):
        for voltage in list(supply):
            move_attributes(voltage, supply, _VOLTAGE)
        supply[:], supply.text = [], None
        if not {"voltageValue", "frequency"} <= set(supply.attrib):
            # No value is neutral: 0 V is a line without power, and 0 Hz is direct current.
            rewrite.drop(transition, "needs the voltage and frequency of an electrical supply")


UP = Pass(
    (_FEATURES, _power_to_engine),
    ("Self-propelled", _name_fuel),
    (_TRANSITIONS, _voltage_to_element),
)
DOWN = Pass(
    ("TrainCharacteristics", without("@datePublished @dateStartApplication @dateEndApplication")),
    (_FEATURES, without("@departureProcedureDuration")),
    ("Engine", _engine_to_power),
    ("TFC_TractionType", without("@remainingEnginePower @remainingEngineCharge")),
    ("Battery Diesel Hydrogen", nearest_element("Self-propelled")),
    (_TRANSITIONS, _voltage_to_attributes),
    renamed({"Self-Propelled": "Self-propelled"}),
)
