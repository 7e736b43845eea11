"""Where a sweep file is silent, its store keeps the settings that it was made with. So defaults are free to improve."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from distoi.methods.registry import Model
from distoi.sweep.design.axes import Design, Settings, Value
from distoi.sweep.design.sweep_file import Sweep


def keep_stored_settings(sweep: Sweep, attributes: Mapping[str, Any], redo: Collection[str]) -> tuple[Sweep, str]:
    """The sweep as it applies to the store with these attributes, and a message if that changes anything."""
    # The last submit's plan knows which value held where the store as a whole has several.
    earlier = [Design.from_json(attributes[name]) for name in ("plan", "design")]
    design, notes = sweep.design, list[str]()
    if earlier[0].kind != design.kind:
        return sweep, ""

    def kept(where: str, settings: Settings, model: Model, stored: list[Settings]) -> Settings:
        values = dict(settings.values)
        for name in sorted(settings.unstated - model.execution if stored else []):
            value = _stored_value(name, stored, model)
            if value is not None and (value,) != values[name]:
                notes.append(f"{where} {name} = {value!r}, where a new store would have {values[name][0]!r}")
                values[name] = (value,)
        return replace(settings, values=values)

    shared = kept("[sweep]", design.shared, sweep.kind.settings, [one.shared for one in earlier])
    variants = {}
    for label, variant in design.variants.items():
        same = [old.settings for one in earlier if (old := one.variants.get(label)) and old.is_same_method(variant)]
        settings = kept(f"[method.{label}]", variant.settings, sweep.models[label], [] if label in redo else same)
        variants[label] = replace(variant, settings=settings)
    heading = "The store keeps these settings, which the file does not give. To change one, list both values."
    message = "\n  ".join([heading, *notes]) if notes else ""
    return replace(sweep, design=replace(design, shared=shared, variants=variants)), message


def _stored_value(name: str, stored: list[Settings], model: Model) -> Value | None:
    """The first single value. None if the setting was a list throughout, since its dimension has room for any."""
    for settings in stored:
        if name not in settings.swept:
            return settings.values[name][0] if name in settings.values else model.values_in_older_stores().get(name)
    return None
