"""How good each planned link is: by the latest survey where that measured it, else by the plan."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from iwsn.errors import InputError
from iwsn.plan.model import Plan
from iwsn.radio.links import Links, Verdicts
from iwsn.radio.measured import Signals
from iwsn.site.links_table import LinksTable
from iwsn.site.readers.tables.links import read_links

SURVEY_FILE = "links.csv"
# The places of the grades in colours.GRADES.
STRONG, FAIR, MARGINAL, BAD = range(4)
_MOST_STRAIN = {STRONG: 0.6, FAIR: 0.9}
_STRONG_DB = 10


@dataclass(frozen=True)
class LinkQuality:
    """Every array has an entry for each of `plan.planned_links`."""

    plan: Plan
    survey: Links | None = None
    # What the reader should know of the survey.
    caveat: str = ""
    # Whether a simulation made the survey, and no boards.
    survey_is_simulated: bool = False
    # The folder's survey on all its channels, also if the plan was made from it.
    survey_table: LinksTable | None = None

    @classmethod
    def in_folder(cls, plan: Plan, folder: Path, *, plan_is_newer: bool) -> "LinkQuality":
        """With the folder's survey, unless the plan was made from it and so knows it already."""
        if not (folder / SURVEY_FILE).is_file():
            return cls(plan)
        caveats: list[str] = []
        try:
            table = survey_on_channel(plan, folder, caveats.append)
            names = {*plan.points, *(mount.id for mount in plan.site.mounts)}
            of_the_plan = table.among(names)
            if any(_is_part(known, table) for known in plan.site.links):
                return cls(plan, survey_table=of_the_plan)
            survey = Links(plan.site, plan.heads, [of_the_plan])
        except InputError as error:
            return cls(plan, caveat=f"The survey is not shown. {error}")
        older = f"{SURVEY_FILE} is older than this plan. If heads have moved since, survey again."
        caveats += [older] * plan_is_newer
        return cls(plan, survey, " ".join(caveats), table.simulated, of_the_plan)

    @property
    def simulated(self) -> list[str]:
        """The files whose figures are shown, but were never measured."""
        sources = [*self.plan.site.simulated_links, *[SURVEY_FILE] * self.survey_is_simulated]
        return list(dict.fromkeys(Path(source).name for source in sources))

    @property
    def measured_word(self) -> str:
        """What to call the links that have figures."""
        if not self.simulated:
            return "measured"
        real = [table for table in self.plan.site.links if not table.simulated]
        is_mixed = real or (self.survey and not self.survey_is_simulated)
        return "measured or simulated" if is_mixed else "simulated"

    @cached_property
    def _surveyed(self) -> Verdicts | None:
        return self.survey.judge(self.plan.planned_links) if self.survey else None

    @cached_property
    def verdicts(self) -> Verdicts:
        believed = self.plan.links.judge(self.plan.planned_links)
        if (found := self._surveyed) is None:
            return believed
        pairs = zip(vars(found).values(), vars(believed).values(), strict=True)
        return Verdicts(*(np.where(found.measured, new, old) for new, old in pairs))

    @cached_property
    def grades(self) -> list[int]:
        verdicts, thresholds = self.verdicts, self.plan.links.thresholds
        by_strain = np.searchsorted(list(_MOST_STRAIN.values()), verdicts.strain)
        clear = thresholds.with_margin.met(
            Signals(verdicts.measured, verdicts.delivery, verdicts.rssi)
        )
        faint = (verdicts.rssi < thresholds.rssi + _STRONG_DB) | (by_strain > STRONG)
        by_signal = np.where(clear, np.where(faint, FAIR, STRONG), MARGINAL)
        grades = np.where(verdicts.good, np.where(verdicts.measured, by_signal, by_strain), BAD)
        return list(grades.tolist())

    @property
    def found_bad(self) -> list[int]:
        """The links that the survey finds bad."""
        found = self._surveyed
        return [] if found is None else np.flatnonzero(found.measured & ~found.good).tolist()

    @property
    def measurements(self) -> Links | None:
        """What shows how signal falls with distance on this site, if anything does."""
        links = self.plan.links if self.plan.site.links else self.survey
        return links if links and len(links.evidence.length) else None

    @cached_property
    def plot(self) -> bytes | None:
        """Signal against distance, as a PNG."""
        if self.measurements is None:
            return None
        from iwsn.report.signal_plot import draw_signals  # matplotlib is slow to import.

        return draw_signals(self.measurements, simulated=bool(self.simulated))

    def worst_first(self) -> list[int]:
        verdicts = self.verdicts
        keys = (-verdicts.strain, np.nan_to_num(verdicts.delivery, nan=1), -np.array(self.grades))
        return list(np.lexsort(keys).tolist())

    def figures(self, link: int) -> str:
        """What a link was judged by."""
        verdicts = self.verdicts
        if not verdicts.measured[link]:
            if not np.isfinite(share := verdicts.length[link] / verdicts.reach[link]):
                return "blocked"
            return "not measured" if self.plan.links.infers else f"{share:.0%} of range"
        if not verdicts.delivery[link]:
            return "not heard"
        rssi = verdicts.rssi[link]
        return f"{verdicts.delivery[link]:.0%}" + ("" if np.isnan(rssi) else f", {rssi:.0f} dBm")


def survey_on_channel(
    plan: Plan, folder: Path, note: Callable[[str], None] = lambda text: None
) -> LinksTable:
    """The folder's survey, with the means of the plan's channel as its rows."""
    table, network = (
        replace(read_links(folder / SURVEY_FILE), source=SURVEY_FILE),
        plan.site.network,
    )
    return table.on_channel(network.radio_channel, network.radio_kind.uses_wifi, note)


def _is_part(known: LinksTable, survey: LinksTable) -> bool:
    """Whether a plan's table is this survey, less any nodes that have gone."""
    heard = [
        {row for row in t.among(set(known.names)).rows if row.delivery} for t in (known, survey)
    ]
    return bool(heard[0]) and heard[0] == heard[1]
