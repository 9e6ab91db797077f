"""For each named plant, the rig-file sections that its demo and comparison start from."""

from typing import Any

Sections = dict[str, dict[str, Any]]

_ELECTRIC = {"pump_efficiency": 0.6, "blower_efficiency": 0.6, "blower_pressure": "250 mbar"}

PRESETS: dict[str, Sections] = {
    "ellouze": {
        "model": {
            "membrane_resistance": "1.79e12 1/m",
            "specific_cake_resistance": "2.02e14 m/kg",
            "backwash_efficiency": "4.9e-3 1/s",
            "shear": "1e-6 m^2/kg",
            "initial_cake": "6 g/m^2",
        },
        "policy": {"kind": "singular-arc", "backwash_time": "45 s"},
        "limits": {"filter_time": ["1 min", "60 min"]},
    },
    "benyahia": {
        "policy": {
            "kind": "threshold-sparging",
            "flux_threshold": "14 LMH",
            "filter_time": "630 s",
            "relax_time": "90 s",
        },
        "limits": {"filter_time": ["2 min", "2 h"], "relax_time": ["15 s", "5 min"]},
    },
    "pimentel": {
        "policy": {"kind": "least-energy", "net_flux": "18.5 LMH", "tmp_ceiling": "100 mbar"},
        "energy": _ELECTRIC,
        "limits": {
            "filter_time": ["3 min", "30 min"],
            "relax_time": ["30 s", "2 min"],
            "flux": ["15 LMH", "26 LMH"],
            "gas": ["0.3 m/h", "1.5 m/h"],
        },
    },
    "pilot": {
        "policy": {"kind": "least-energy", "net_flux": "17 LMH", "tmp_ceiling": "200 mbar"},
        "energy": _ELECTRIC,
        "limits": {
            "filter_time": ["3 min", "30 min"],
            "backwash_time": ["15 s", "60 s"],
            "flux": ["12 LMH", "30 LMH"],
            "gas": ["0.1 m/h", "1.0 m/h"],
        },
    },
    "field": {  # its data sheet gives the range of gas, and the efficiencies
        "policy": {"kind": "least-cost", "tmp_ceiling": "300 mbar"},
        "cost": {
            "electricity_per_kwh": 0.15,
            "membrane_per_m2": 70,
            "chlorine_tolerance": "500000 mg/L*h",
        },
        "chemical_cleaning": {
            "maintenance": {
                "duration": "45 min",
                "chlorine": "400 mg/L",
                "cost": 0.6,
                "interval": ["4 d", "28 d"],
            },
        },
        "limits": {
            "filter_time": ["4 min", "20 min"],
            "backwash_time": ["20 s", "60 s"],
            "flux": ["8 LMH", "32 LMH"],
        },
    },
}
