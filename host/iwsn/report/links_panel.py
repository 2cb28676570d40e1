"""What the report says of the links: their quality, the survey's findings and the site's range."""

import base64
from collections import Counter
from pathlib import Path

import numpy as np

from iwsn.radio.links import Links
from iwsn.report.colours import GRADES
from iwsn.report.html import Markup, table, tag
from iwsn.report.link_quality import LinkQuality
from iwsn.site.places import Places
from iwsn.text import counted, listing

_WEAKEST_LINKS = 10
_MOST_BAD_LINKS = 500
_NAMES = list(GRADES)


def simulation_notice(quality: LinkQuality) -> list[Markup]:
    text = (
        f"The link figures from {listing(quality.simulated)} are simulated: no board measured "
        "them. Survey the mounted boards before you rely on them."
    )
    return [tag("p", text, class_="caution")] if quality.simulated else []


def survey_section(quality: LinkQuality) -> list[Markup]:
    caveat = [tag("p", quality.caveat, class_="fine")] if quality.caveat else []
    if quality.survey is None:
        return _planned_from(quality) + caveat
    survey = "simulated survey" if quality.survey_is_simulated else "survey"
    thresholds, bad = quality.survey.thresholds, set(quality.found_bad)
    if bad:
        text = f"The {survey} finds {counted(len(bad), 'planned link')} short of {thresholds}."
        worst = [link for link in quality.worst_first() if link in bad][:_MOST_BAD_LINKS]
        found = [
            tag("p", f"{text} They are crossed on the map.", class_="alert"),
            _table(quality, worst[:_WEAKEST_LINKS]),
        ]
        if rest := worst[_WEAKEST_LINKS:]:
            found.append(tag("details", tag("summary", f"{len(rest)} more"), _table(quality, rest)))
    else:
        text = f"Every planned link that was surveyed reaches {thresholds}."
        found = [tag("p", text, class_="good")]
    return [tag("h2", survey.capitalize()), *found, *caveat]


def _planned_from(quality: LinkQuality) -> list[Markup]:
    """For a plan that has taken its survey in."""
    site, measured = quality.plan.site, quality.verdicts.measured
    if not site.surveyed:
        return []
    sources = listing(dict.fromkeys(Path(table.source).name for table in site.links))
    text = (
        f"This plan was made from {sources}. Of its {counted(len(measured), 'link')}, "
        f"{measured.sum():,} are {quality.measured_word} there."
    )
    if not measured.all():
        text += " Survey again once the changes are made, to measure the others."
    return [tag("h2", "Simulated survey" if quality.simulated else "Survey"), tag("p", text)]


def links_sections(quality: LinkQuality) -> list[Markup]:
    counts = Counter(zip(quality.grades, quality.verdicts.measured.tolist(), strict=True))
    rows = [
        (tag("span", name, class_=f"key {name}"), f"{counts[n, True]:,}", f"{counts[n, False]:,}")
        for n, name in enumerate(_NAMES)
        if counts[n, True] or counts[n, False]
    ]
    bad = set(quality.found_bad)
    weakest = [link for link in quality.worst_first() if link not in bad][:_WEAKEST_LINKS]
    fine, known = "Lengths are effective distances. ", quality.measured_word.capitalize()
    if quality.verdicts.measured.any():
        fine += f"{known} links show the delivery and signal of their worse direction."
    else:
        fine += "Ranges are planning figures, and no link has been measured: survey the site."
    sections = [
        tag("h2", "Links"),
        table(("Quality", known, "Assumed"), rows),
        tag("h2", "Weakest good links" if bad else "Weakest links"),
        _table(quality, weakest),
        tag("p", fine, class_="fine"),
    ]
    if quality.plot and quality.measurements:
        believed = quality.plan.links
        by_distance = not (
            believed.infers or believed.judge(quality.plan.planned_links).measured.all()
        )
        source = f"data:image/png;base64,{base64.b64encode(quality.plot).decode()}"
        picture = Markup(f'<img id="signals" alt="Signal against distance" src="{source}">')
        sections[2:2] = [
            tag("h2", "The range of this site"),
            *_range(quality.measurements, by_distance, quality.measured_word),
            picture,
        ]
    return sections


def _table(quality: LinkQuality, links: list[int]) -> Markup:
    plan, places, rows = quality.plan, Places.of(quality.plan.site), []
    for link in links:
        node, choice = plan.planned_links[link]
        use = "working" if plan.choices[node][0] == choice else "redundant"
        buttons = (tag("button", name, class_="node", data_node=name) for name in (node, choice))
        length = quality.verdicts.length[link]
        figures = tag("span", quality.figures(link), class_=f"key {_NAMES[quality.grades[link]]}")
        rows.append((*buttons, use, places.length(length) if np.isfinite(length) else "", figures))
    return table(("From", "To", "Use", "Length", "Quality"), rows)


def _range(links: Links, by_distance: bool, known: str) -> list[Markup]:
    """`by_distance` says that the plan trusts its ranges for some of its links."""
    evidence, rules = links.evidence, links.site.rules
    text = f"Of {counted(len(evidence.length), f'{known} pair')}, "
    text += f"{evidence.good.sum():,} reach {links.thresholds} both ways. "
    if sure := evidence.supported_range(0.9):
        text += f"Nine in ten are good up to {sure:.3g} m"
        half = evidence.supported_range(0.5) or sure
        # Both stop at the longest good link, since nothing is known beyond it.
        text += f", and half at {half:.3g} m." if half > sure else ", the longest good one."
    else:
        text += "At no distance that was measured are nine in ten good."
    found = [tag("p", text)]
    longest = max(rules.sensor_range, rules.head_range)
    share = float(evidence.share_good(np.array(longest)))
    if by_distance and share < 0.85 and not evidence.good.all():
        at = f"At the plan's range of {longest:g} m, only {share:.0%} are."
        found.append(tag("p", at))
    if loss := evidence.path_loss:
        fit = (
            f"Fitted path loss: {loss.dbm_at_1m:.0f} dBm at 1 m, exponent {loss.exponent:.1f}, "
            f"shadowing {loss.shadowing:.1f} dB. Pairs that heard nothing count in the fit."
        )
        found.append(tag("p", fit, class_="fine"))
    return found
