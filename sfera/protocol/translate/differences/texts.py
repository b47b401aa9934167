"""Texts for people: one attribute in 2.01, an element for each language from 3.00 on."""

from sfera.protocol.translate.rewrite import Pass, Rewrite, Rule, insert, make
from sfera.protocol.translate.rules import renamed_attribute, required, without
from sfera.protocol.xmlio import Element, detach, is_true

# ISO 639-1 has no code for "not known".
ASSUMED_LANGUAGE = "en"

# The elements that have the text, its attribute in 2.01, and its element later.
_TEXTS = (
    ("AdvisedSpeed C_DAS_C_Advice", "reasonText", "ReasonText"),
    ("C_DAS_C_Advice", "locationText", "LocationText"),
    ("ChangeReason", "JP_ChangeReason", "JP_ChangeReason"),
    ("ConnectionTrack", "connectionTrackDescription", "ConnectionTrackDescription"),
    ("Contact", "contactNotes", "ContactNotes"),
    ("LevelCrossingArea", "levelCrossingDescription", "LevelCrossingDescription"),
    ("PlaintextMessage", "messageString", "MessageText"),
    ("RelatedTrainInformation", "RestrictionReason", "RestrictionReason"),
    ("StaticSpeedProfileStart StaticSpeedProfileChange", "SSP_VisualReference", "SSP_VisualReference"),
    ("StoppingPointInformation", "changedStoppingLocationAlert", "ChangedStoppingLocationAlert"),
    ("StopType", "stopTypeDetails", "StopTypeDetails"),
    (
        "B2G_Error G2B_Error HandshakeRequest HandshakeAcknowledgement SessionTerminationRequest "
        "KM_Reference",
        "additionalInfo",
        "AdditionalInfo",
    ),
)


def _to_element(attribute: str, tag: str) -> Rule:
    def rule(rewrite: Rewrite, element: Element) -> None:
        if (text := element.attrib.pop(attribute, None)) is None:
            return
        child = make(tag, language=ASSUMED_LANGUAGE, text=text)
        if tag == "ReasonText":  # The only text that does not come last.
            insert(element, child, before="TrainIdentification")
        else:
            element.append(child)
        rewrite.report(element, f"needs the language of a text; {ASSUMED_LANGUAGE!r} is written", attribute)

    return rule


def _to_attribute(attribute: str, tag: str) -> Rule:
    def rule(rewrite: Rewrite, element: Element) -> None:
        element.text = None
        if not (texts := element.findall(tag)):
            return
        kept = next((text for text in texts if is_true(text.get("originalLanguage"))), texts[0])
        element.set(attribute, kept.get("text", ""))
        rewrite.report(kept, "does not name the language of a text; the text itself is kept", "language")
        rewrite.drop_attribute(kept, "originalLanguage")
        detach(kept)
        for text in texts:
            if text is not kept:
                rewrite.drop(text, f"has room for one {tag} only")

    return rule


UP = Pass(
    *((tags, _to_element(attribute, tag)) for tags, attribute, tag in _TEXTS),
    ("TemporaryConstraintReason", renamed_attribute("messageString", "text")),
    ("TemporaryConstraintReason", required("language", ASSUMED_LANGUAGE)),
)
DOWN = Pass(
    *((tags, _to_attribute(attribute, tag)) for tags, attribute, tag in _TEXTS),
    ("TemporaryConstraintReason", renamed_attribute("text", "messageString")),
    ("TP_Name", without("@originalLanguage")),
)
