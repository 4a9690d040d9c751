"""The tables and keys of a project."""

import re
import unicodedata
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from sser.formats.project import KEYWORD, Count, Fraction, NonNegative, Number, Positive, Table, quantity
from sser.reliability.iec62380 import Iec62380
from sser.reliability.mil217 import Microcircuit
from sser.reliability.mission import Celsius
from sser.reliability.package import Fit, Package

FORMAT_VERSION = 1
FAULT_TYPES = ("permanent", "transient")
TIME_MS = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6}


def key_of(name: str) -> str:
    """Names match in any letter case, as they do in a spreadsheet."""
    return name.lower()


def _one_line(name: str) -> str:
    name = unicodedata.normalize("NFC", " ".join(name.split()))
    if re.search(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", name):
        raise ValueError(f"{name!r} has a control character")
    return name


def _without_separators(name: str) -> str:
    if re.search("[,;]", name):
        raise ValueError(f"{name!r} has a comma or a semicolon, which separate IDs in a list")
    return name


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _split_list(value: object) -> object:
    if not isinstance(value, str):
        return value
    names = (name.strip() for name in re.split("[,;\n]", value))
    return [name for name in names if name.lower() not in ("", "-", "–", "—", "none", "n/a")]


def _synonyms(**meaning_of: str) -> BeforeValidator:
    def convert(value: object) -> object:
        if not isinstance(value, str):
            return value
        word = "-".join(value.lower().replace("_", " ").split())
        return meaning_of.get(word.replace("-", "_"), word)

    return BeforeValidator(convert)


def _asil(value: object) -> object:
    return value.upper().removeprefix("ASIL").strip(" -_") if isinstance(value, str) else value


# A spreadsheet looks up no more than 255 characters, and a part and its sub-part make one key.
Label = Annotated[str, Field(min_length=1, max_length=120), AfterValidator(_one_line)]
ModeName = Annotated[str, Field(min_length=1, max_length=2000), AfterValidator(_one_line)]
Id = Annotated[Label, AfterValidator(_without_separators)]
Ids = Annotated[tuple[Label, ...], BeforeValidator(_split_list)]
Text = Annotated[str, Field(max_length=32_000)]  # what a spreadsheet's cell holds
Texts = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]
Milliseconds = Annotated[float, Field(ge=0), quantity(TIME_MS)]
Size = Annotated[NonNegative, Field(le=1e15)]
Measure = Annotated[Literal["area", "gates", "transistors", "bits"], KEYWORD]


class Component(Table):
    name: Label
    description: Text = ""
    lifetime_h: Annotated[Positive, Field(le=1e7)] | None = None
    dual_point: Annotated[Literal["all", "detected"], KEYWORD] = "all"


class Goal(Table):
    id: Id
    asil: Annotated[Literal["QM", "A", "B", "C", "D"], BeforeValidator(_asil)]
    description: Text = ""
    requirements: Texts = ()
    safe_state: Text = ""
    time_limit: Milliseconds | None = None
    spfm: Fraction | None = None  # these three replace the ASIL's targets
    lfm: Fraction | None = None
    pmhf_fit: Annotated[Fit, Field(gt=0)] | None = None


class ModeCoverage(Table):
    name: Label
    coverage: Fraction | None = None
    latent_coverage: Fraction | None = None
    rationale: Text = ""


Timing = Annotated[
    Literal["continuous", "event", "periodic", "start-up"],
    _synonyms(always="continuous", one_time="start-up", once="start-up", startup="start-up"),
]


class Mechanism(Table):
    id: Id
    name: Text = ""
    description: Text = ""
    timing: Timing | None = None
    reaction_time: Milliseconds | None = None
    location: Annotated[Literal["internal", "external"], KEYWORD] = "internal"
    coverage: Fraction | None = None
    latent_coverage: Fraction | None = None
    rationale: Text = ""
    mode: tuple[ModeCoverage, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _period_as_timing(cls, keys: Any) -> Any:
        """Registers often give the period alone: timing = "20 ms"."""
        timing = keys.get("timing") if isinstance(keys, dict) else None
        if isinstance(timing, str) and re.fullmatch(rf"[\d.]+ ?({'|'.join(TIME_MS)}|µs)", timing.strip()):
            return {"reaction_time": timing, **keys, "timing": "periodic"}
        return keys

    @model_validator(mode="after")
    def _names_each_mode_once(self) -> Self:
        names = [key_of(mode.name) for mode in self.mode]
        if twice := [mode.name for mode in self.mode if names.count(key_of(mode.name)) > 1]:
            raise ValueError(f"the failure mode {twice[0]!r} is given twice")
        return self

    def claim(self, kind: Literal["coverage", "latent_coverage"], mode_name: str) -> float | None:
        for mode in self.mode:
            if key_of(mode.name) == key_of(mode_name) and getattr(mode, kind) is not None:
                return getattr(mode, kind)
        return getattr(self, kind)


class Mode(Table):
    name: ModeName
    id: Label | None = None
    type: Annotated[Literal["permanent", "transient"], _synonyms(p="permanent", t="transient")] = "permanent"
    goals: Ids = ()  # none means all
    distribution: Fraction = 1.0
    safety_related: StrictBool = True
    safe_fraction: Fraction | None = None
    single_point: StrictBool | None = None
    mechanism: Ids = Field((), max_length=10)
    coverage: Fraction | None = None
    multi_point: StrictBool | None = None
    latent_mechanism: Ids = Field((), max_length=10)
    latent_coverage: Fraction | None = None
    no_effect: StrictBool = False
    comment: Text = ""


class Element(Table):
    """A sub-part, or a part."""

    name: Label
    description: Text = ""
    safety_related: StrictBool = True
    goals: Ids = ()
    technology: Annotated[Label, KEYWORD] | None = None
    area_mm2: Size | None = None
    gates: Size | None = None
    transistors: Size | None = None
    bits: Size | None = None
    supply_v: Positive | None = None
    fit_per_mbit: Fit | None = None
    fit: Fit | None = None
    transient_fit: Fit | None = None
    netlist: Texts = ()
    options: dict[str, Any] = Field(default_factory=dict)
    result: Text | None = None
    block: Text | None = None
    exclude: Texts = ()
    mode: tuple[Mode, ...] = ()


class Part(Element):
    allocate_by: Measure | None = None
    subpart: tuple[Element, ...] = ()


class Pin(Table):
    name: Label
    count: Count = 1
    safety_related: StrictBool = True
    goals: Ids = ()
    mode: tuple[Mode, ...] = ()


class OwnTechnology(Table):
    """Changes a built-in technology, or defines another."""

    name: Annotated[Label, KEYWORD]
    lambda1: Fit | None = None
    lambda2: Fit | None = None
    activation_k: Annotated[NonNegative, Field(le=30_000)] | None = None
    transistors_per_gate: Size | None = None
    transistors_per_bit: Size | None = None


class MemoryRate(Table):
    supply_v: Positive
    fit_per_mbit: Fit


class SoftErrors(Table):
    relative_flux: Annotated[Positive, Field(le=1e9)] = 1.0  # 1 is New York at sea level
    memory: tuple[MemoryRate, ...] = ()


class Mil217(Microcircuit):
    junction_c: Celsius | None = None


class Arrhenius(Table):
    fit: Fit
    reference_c: Celsius
    activation_ev: Annotated[Number, Field(ge=-1, le=3)]
    junction_c: Celsius | None = None


class TableFile(Table):
    file: Annotated[str, Field(min_length=1)]
    sheet: str | None = None
    ignore: Texts = ()


FileOrName = Annotated[TableFile, BeforeValidator(lambda v: {"file": v} if isinstance(v, str) else v)]


class Tables(Table):
    structure: FileOrName | None = None
    mechanisms: FileOrName | None = None
    worksheet: FileOrName | None = None
    pins: FileOrName | None = None


class Settings(Table):
    """Everything but the lists, which may also come from sheets."""

    component: Component
    iec62380: Iec62380 | None = None
    package: Package | None = None
    technology: tuple[OwnTechnology, ...] = ()
    soft_errors: SoftErrors = Field(default_factory=SoftErrors)
    mil217: Mil217 | None = None
    arrhenius: Arrhenius | None = None


class ProjectFile(Settings):
    tables: Tables = Field(default_factory=Tables)
    goal: tuple[Goal, ...] = Field((), max_length=100)
    mechanism: tuple[Mechanism, ...] = ()
    part: tuple[Part, ...] = ()
    pin: tuple[Pin, ...] = ()
