"""The die constants of IEC TR 62380 (its table 16), taken from secondary sources."""

from dataclasses import dataclass

MOS_ACTIVATION_K = 3480.0
BIPOLAR_ACTIVATION_K = 4640.0


@dataclass(frozen=True)
class Technology:
    lambda1: float  # FIT for each transistor made in 1998
    lambda2: float  # FIT for the technology as such
    activation_k: float = MOS_ACTIVATION_K  # A, the activation energy over Boltzmann's constant
    transistors_per_gate: float | None = None
    transistors_per_bit: float | None = None


TECHNOLOGIES = {
    "mos-digital": Technology(3.4e-6, 1.7, transistors_per_gate=4),
    "mos-linear": Technology(1e-2, 4.2),
    "mos-mixed": Technology(2.7e-4, 20),
    "rom": Technology(1.7e-7, 8.8, transistors_per_bit=1),
    "dram": Technology(1e-7, 5.6, transistors_per_bit=1),
    "sram-fast": Technology(1.7e-7, 8.8, transistors_per_bit=4),
    "sram-low-power": Technology(1.7e-7, 8.8, transistors_per_bit=6),
    "sram-dual-port": Technology(1.7e-7, 8.8, transistors_per_bit=8),
    "flash": Technology(2.6e-7, 34, transistors_per_bit=1),
    "eeprom": Technology(6.5e-7, 16, transistors_per_bit=2),
    "standard-cell": Technology(1.2e-5, 10, transistors_per_gate=4),
    "gate-array": Technology(2e-5, 10, transistors_per_gate=4),
    "fpga": Technology(4e-5, 8.8, transistors_per_gate=40),
    "cpld": Technology(2e-5, 34, transistors_per_gate=100),  # for each macrocell
    "bipolar-digital": Technology(6e-4, 1.7, BIPOLAR_ACTIVATION_K, transistors_per_gate=3),
    "bipolar-linear": Technology(2.2e-2, 3.3, BIPOLAR_ACTIVATION_K),
    "bipolar-mixed": Technology(2.7e-3, 20, BIPOLAR_ACTIVATION_K),
    "bipolar-high-voltage": Technology(2.7e-2, 20, BIPOLAR_ACTIVATION_K),
    "bicmos-digital": Technology(1e-6, 1.7, transistors_per_gate=4),
    "bicmos-mixed": Technology(2.7e-4, 20),
    "bicmos-high-voltage": Technology(2.7e-3, 20, BIPOLAR_ACTIVATION_K),
}

NON_VOLATILE = frozenset({"rom", "flash", "eeprom"})
