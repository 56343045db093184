from click.testing import CliRunner

from relay.cli.sim.keys import command


def keys(*arguments):
    return CliRunner().invoke(command, arguments)


def test_every_kind_of_a_table_is_explained():
    text = keys("event").output
    assert '[event]  One phase\'s VT fuse blows.\n  kind (required; "vt_fuse")' in text
    assert '"motor_start"' in text
    assert "resistance_ohm (optional" not in text


def test_nested_tables_are_listed_with_defaults_and_ranges():
    assert "[bus.feeder.breaker]" in keys().output
    assert "opening_s (default 0.04; 0.01 to 1)  From the command" in keys("bus.feeder.breaker").output


def test_an_unknown_table_names_the_known_ones():
    result = keys("feeder")
    assert (result.exit_code, "bus.feeder," in result.output) == (2, True)
