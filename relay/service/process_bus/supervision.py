"""The alarms of the process bus. Each stands while there is recent evidence, and goes by itself."""

from relay.core.events import Alarm

HOLD_S = 1.0

TEXTS = {
    "sv_lost": "Samples of stream {subject} are being lost; one or two in a row are bridged.",
    "sv_late": "Samples of stream {subject} come later than max_delay_s and are not used.",
    "sv_doubled": "Frames of stream {subject} come more than once: look for a loop in the network.",
    "sv_reordered": "Frames of stream {subject} come out of order and are put in order.",
    "sv_silent": "Stream {subject} is silent.",
    "sv_invalid": "Stream {subject} marks its samples invalid or questionable; they are not used.",
    "sv_test": "Stream {subject} marks its samples as test; they are used only in test mode.",
    "sv_unsynchronised": "Stream {subject} is not on the station's clock ({detail}) and is not used.",
    "sv_time_offset": "By its voltages, stream {subject} samples {detail} the others, and is not used.",
    "sv_appid": "Stream {subject} has APPID {detail}, and is not used.",
    "sv_out_of_step": "smpCnt of stream {subject} is out of step: check its clock, and rate_hz.",
    "sv_twin": "Two publishers send stream {subject} ({detail}); neither is used.",
    "sv_conf_rev": "Stream {subject} has confRev {detail}, and is not used.",
    "sv_layout": "Stream {subject} has {detail}, and is not used.",
    "sv_redundancy": "Stream {subject} is not heard on {detail}; the other interface carries it.",
    "frames_malformed": "Truncated or malformed frames arrive on {subject} ({detail}) and are dropped.",
    "frames_foreign": "A foreign stream on {subject}, {detail!r}, uses a subscribed APPID and is dropped.",
    "frames_dropped": "The receive buffer of {subject} overflowed: the relay did not get the processor.",
    "link_down": "The link of {subject} is down.",
    "goose_silent": "GOOSE {subject} has not been heard: its breaker positions are unknown.",
    "goose_expired": "GOOSE {subject} has expired: its breaker positions are unknown.",
    "goose_conf_rev": "GOOSE {subject} has confRev {detail}: its breaker positions are unknown.",
    "goose_appid": "GOOSE {subject} has APPID {detail}: its breaker positions are unknown.",
    "goose_twin": "Two publishers send GOOSE {subject}: its breaker positions are unknown.",
    "goose_dataset": "GOOSE {subject} has another dataset: its breaker positions are unknown.",
    "goose_needs_commissioning": "GOOSE {subject} needs commissioning: its breaker positions are unknown.",
    "goose_invalid": "GOOSE {subject} gives a position that is bad, invalid or test: it counts as unknown.",
    "stale_command": "A command to {subject} rested on old samples and was not sent; selection starts again.",
    "trip_goose_unsent": "The trip GOOSE cannot be sent on {subject}: {detail}.",
    "goose_redundancy": "The trip GOOSE cannot be sent on {subject} ({detail}); the other interface carries it.",
    "trip_goose_twin": "Another device, {detail}, also sends the trip GOOSE {subject}: stop it, or change gocb_ref.",
    "trip_goose_places": "The trip GOOSE carries no command for {detail}: their places are not those that this "
    "confRev was sent with. Put the feeders back in their order, or raise conf_rev and bind the bays anew.",
    "places_unchecked": "The places in the trip GOOSE cannot be checked across a restart: {detail}.",
    "simulation": "LPHD.Sim is set while the mode is on: no command is sent until it is cleared.",
    "remote_io": "The Modbus remote I/O {subject} is not taking commands: {detail}.",
    "station_process": "The station process has ended and is started again; protection goes on.",
    "knowledge_set_aside": "{detail} The relay learns afresh.",
    "commands_lost": "The stored commands cannot be read ({detail}), so the relay trips nothing. Set the straps and "
    "the setting group again, and then command the mode.",
    "command_dormant": "{detail}",
    "reload_waiting": "The reload waits for the end of the disturbance; what the new settings forbid applies already.",
    "settings_refused": "The changed settings are refused, and the old ones stay in force: {detail}",
}
# Each of these accounts for missing samples, so that `sv_lost` would only hide the cause.
_EXPLAIN_LOSS = {
    "sv_late",
    "sv_silent",
    "sv_appid",
    "sv_unsynchronised",
    "sv_out_of_step",
    "sv_twin",
    "sv_conf_rev",
    "sv_layout",
}
_UNHEARD = {"sv_silent", "goose_silent", "goose_expired"}


class AlarmSupervisor:
    """Turns evidence of trouble around the core into alarms that come and go."""

    def __init__(self) -> None:
        self.standing: dict[tuple[str, str], Alarm] = {}
        """By code and subject."""
        self._evidence: dict[tuple[str, str], tuple[float, str]] = {}

    def note(self, code: str, subject: str, time_s: float, detail: str = "") -> None:
        """There was evidence of this trouble at that time."""
        if time_s >= self._evidence.get((code, subject), (time_s,))[0]:
            self._evidence[code, subject] = time_s, detail

    def forget(self, code: str) -> None:
        """This trouble is known to be over, so its alarms go with the next review."""
        self._evidence = {key: evidence for key, evidence in self._evidence.items() if key[0] != code}

    def review(self, now_s: float, sample_time_s: float) -> list[Alarm]:
        """The alarms that have come or gone since the last review."""
        renamed = {subject for code, subject in self._evidence if code in ("sv_appid", "goose_appid")}
        explained = {subject for code, subject in self._evidence if code in _EXPLAIN_LOSS}
        self._evidence = {
            (code, subject): evidence
            for (code, subject), evidence in self._evidence.items()
            if not (code == "sv_lost" and subject in explained)
            and not (code in _UNHEARD and subject in renamed)
            and (now_s - evidence[0] < HOLD_S or (code, subject) not in self.standing)
        }
        changes = [
            Alarm(sample_time_s, "", *key, False, self.standing.pop(key).text)
            for key in list(self.standing)
            if key not in self._evidence
        ]
        for (code, subject), (_, detail) in self._evidence.items():
            if (code, subject) not in self.standing:
                text = TEXTS[code].format(subject=subject, detail=detail)
                self.standing[code, subject] = alarm = Alarm(sample_time_s, "", code, subject, True, text)
                changes.append(alarm)
        return changes
