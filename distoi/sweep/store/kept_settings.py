"""Where a sweep file is silent, its store keeps the settings that it was made with. So defaults are free to improve."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from distoi.methods.registry import METHODS
from distoi.support.options import Options
from distoi.sweep.design.axes import Design, Settings, Value
from distoi.sweep.design.sweep_file import Sweep


def keep_stored_settings(sweep: Sweep, attributes: Mapping[str, Any]) -> tuple[Sweep, list[str]]:
    """The sweep as it applies to the store with these attributes, and a line for each setting that this changes."""
    # The last submit's plan knows which value held where the store as a whole has several.
    earlier = [Design.from_json(attributes[name]) for name in ("plan", "design")]
    design, notes = sweep.design, list[str]()
    if earlier[0].is_observed != design.is_observed:
        return sweep, notes

    def kept(where: str, settings: Settings, model: type[Options], stored: list[Settings]) -> Settings:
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
        same = [old.settings for one in earlier if (old := one.variants.get(label)) and old.use == variant.use]
        settings = kept(f"[method.{label}]", variant.settings, METHODS[variant.use].options, same)
        variants[label] = replace(variant, settings=settings)
    return replace(sweep, design=replace(design, shared=shared, variants=variants)), notes


def _stored_value(name: str, stored: list[Settings], model: type[Options]) -> Value | None:
    """None where the store has a dimension for the setting, on which any value finds room."""
    for settings in stored:
        if name not in settings.swept:
            return settings.values[name][0] if name in settings.values else model.values_in_older_stores()[name]
    return None
