"""What the user of a digital link should know of a run."""

import numpy as np

from fdjax.core.measures import BUDGETS
from fdjax.core.parts import RunInfo
from fdjax.core.settings.tables import is_built_in
from fdjax.radio.cell import power_setting


def endless_wait(run: RunInfo) -> dict[str, str]:
    """E[1 / log(1 + P|h|²)] is infinite for one Gaussian gain, with or without a line of sight."""
    given, way = run.settings, str(run.way)
    fades = is_built_in("fading", given["fading"]) and given["fading"] != "none"
    if not fades or given["subcarriers"] * given["num_antennas"] > 1:
        return {}
    remedy = "a number for channel_uses_down, or an ideal downlink"
    if way == "up":
        remedy = "deadline_s, or channel_code=outage"
        is_bounded = given["deadline_s"] is not None or given["channel_code"] == "outage"
        if is_bounded or given["scheduling"] == "best_channel":
            return {}
    return {
        f"endless {way}link": f"With {run.given('fading')}, a digital {way}link that takes as long "
        "as it needs waits out every deep fade. Its mean time is infinite, so a few rounds will "
        f"make most of any total. Compare medians, or give {remedy}."
    }


def too_long(run: RunInfo, shortest: float, uses: int) -> dict[str, str]:
    """Whether even the shortest message is more than an equal share of T usually carries."""
    given, way, is_up = run.settings, str(run.way), run.way == "up"
    present = (run.scheduled or len(run.sizes)) * given["participation"]
    senders = max(min(present, given["wait_for"] or present), 1) if is_up else 1
    snr = 10 ** (given[f"snr_{way}_db"] / 10) * given["num_antennas"]
    rate = np.log2(1 + snr * (senders if given["multiple_access"] == "fdma" else 1))
    if is_up and given["channel_code"] == "outage":
        rate = given["rate_bits"]
    if shortest <= (budget := rate * uses / senders):
        return {}
    return {
        f"too long for the {way}link": f"The shortest message of compressor "
        f"{run.name('compressor')} has {shortest:,.0f} bits, and with {run.given(BUDGETS[way])} a "
        f"sender on the {way}link has about {budget:,.0f}, so it will seldom or never send. Raise "
        f"{BUDGETS[way]}, give it as needed, or give compressor=top_k."
    }


def silence(run: RunInfo, is_paced: bool) -> dict[str, str]:
    """Why nothing ever arrived over an uplink, where more channel uses would not have helped."""
    if not run.history or run.way != "up" or run.history["arrived_up"].any():
        return {}
    has_sent, result = run.history["bits_up"].any(), "so the devices did not cooperate"
    if has_sent and run.settings["channel_code"] == "outage":
        causes = run.given("rate_bits", power_setting(run.settings, "up"))
        text = f"Every packet was lost or late at {causes}"
        return {"silence": f"{text}, {result}. Lower rate_bits."}
    if is_paced and not has_sent and run.untrained < len(run.sizes):
        text = f"No sender ever had a rate above zero, {result}"
        return {"silence": f"{text}. Look at {run.given('fading', 'csi_error')}."}
    return {}
