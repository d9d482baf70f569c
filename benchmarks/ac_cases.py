"""A net and a plan of each planner, for the benchmarks of the AC repair."""

import warnings

import pandas as pd

import pp_resilience as ppr
from pp_resilience.examples import expansion, hardening, maintenance, security, storm_maintenance

from .bench_restoration import simbench_case
from .common import data, harvey, texas

GAP = 0.01
_HARDENING_PER_KM = 2000.0


def _limit_s(net, quick):
    return 10 if quick else 300 if len(net.bus) > 1000 else 100


def _published(folder, case, buses):
    with warnings.catch_warnings(action="ignore"):
        return ppr.attach_geodata(
            ppr.read_net(data("grids", folder, case)), buses=data("grids", folder, buses)
        )


def hardening_rts79(quick=False):
    net = hardening.coastal_rts79()
    settings = hardening.paper_settings() | {
        "max_outages": 1 if quick else 2,
        "repair_hours": hardening.REPAIR_HOURS,
    }
    return net, ppr.plan_hardening(net, hardening.typhoon_exposure(net), **settings, gap=GAP)


def _hardening_in_harvey(name, quick):
    net = texas(name)
    exposure = ppr.expose(net, harvey(), **({"start": "2017-08-26 00:00", "hours": 2} if quick else {}))
    return net, ppr.plan_hardening(net, exposure, gap=GAP, time_limit_s=_limit_s(net, quick))


def hardening_texas123(quick=False):
    return _hardening_in_harvey("texas123", quick)


def hardening_texas2000(quick=False):
    return _hardening_in_harvey("texas123" if quick else "texas2000", quick)


def _protection(net, storm, quick, **options):
    price = _HARDENING_PER_KM * ppr.line_length_km(net)
    return net, ppr.plan_protection(
        net, storm, price, restoration=True, time_limit_s=_limit_s(net, quick), **options
    )


def protection_texas2000(quick=False):
    net = texas("texas123" if quick else "texas2000")
    return _protection(net, ppr.expose(net, harvey()), quick)


def protection_kpg193(quick=False):
    net = _published("kpg193", "KPG193_ver1_5.m", "bus_location.csv")
    maysak = ppr.read_track(data("storms", "bst_2015-2021.txt"), "Maysak 2020")
    return _protection(net, ppr.expose(net, maysak), quick)


def commitment_rts_gmlc(quick=False):
    """The grid lies in a desert, so a made-up hurricane crosses it as if at sea."""
    net = _published("rts_gmlc", "RTS_GMLC.m", "bus.csv")
    track = ppr.batts_track(-114.5, 32.0, 340, 20, 60, 4 if quick else 24)
    exposure = ppr.expose(net, track, land=False)
    return net, ppr.plan_commitment(net, exposure, gap=GAP, time_limit_s=_limit_s(net, quick))


def _simbench_day(code, probability):
    """A winter day of its load profiles, in each hour of which any line may fail."""
    net, load_scale = simbench_case(code)
    return net, pd.DataFrame(probability, range(24), net.line.index), load_scale.iloc[:24]


def protection_simbench_mv(quick=False):
    net, storm, load_scale = _simbench_day("1-MV-rural--0-sw", 0.002)
    return _protection(net, storm, quick, load_scale=load_scale)


def security_simbench_hv(quick=False):
    net, storm, load_scale = _simbench_day("1-HV-mixed--0-sw", 0.002)
    samples = 2 if quick else 20
    region = ppr.security_region(
        net, storm.iloc[1:].reset_index(drop=True), load_scale=load_scale, samples=samples
    )
    return net, region.recommend(gap=GAP)


def security_ieee118(quick=False):
    net = security.ieee118()
    region = ppr.security_region(net, security.ieee118_failure_probability(net), samples=5 if quick else 50)
    return net, region.recommend(gap=GAP)


def expansion_ieee30(quick=False):
    net, arguments = expansion.expansion_study()
    return net, ppr.plan_expansion(net, **arguments, max_outages=2 if quick else 3, gap=GAP)


def maintenance_rts79(quick=False):
    net = maintenance.maintenance_net()
    study = maintenance.maintenance_study(net, scenarios=2 if quick else 10, hours=12 if quick else 168)
    return net, ppr.plan_maintenance(net, **study, gap=GAP)


def storm_maintenance_rts79(quick=False):
    net = storm_maintenance.storm_maintenance_net()
    arguments = storm_maintenance.storm_maintenance_arguments()
    arguments |= {"attack_budget": 2, "splittable_buses": ()} if quick else {}
    return net, ppr.plan_storm_maintenance(net, **arguments, gap=GAP)


CASES = (
    hardening_rts79,
    hardening_texas123,
    hardening_texas2000,
    protection_texas2000,
    protection_kpg193,
    protection_simbench_mv,
    commitment_rts_gmlc,
    expansion_ieee30,
    security_ieee118,
    security_simbench_hv,
    maintenance_rts79,
    storm_maintenance_rts79,
)
