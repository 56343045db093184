"""The kinds of trouble. A new one is a class in one of these modules, and its name in `AnyTrouble`."""

from typing import Annotated, get_args

from pydantic import Field

from relay.lab.sequences.troubles import commands, plant, restarts, service
from relay.lab.sequences.troubles.base import Trouble

AnyTrouble = Annotated[
    plant.Gap
    | plant.LostPositions
    | plant.FalsePosition
    | plant.Coupling
    | plant.StuckBreaker
    | plant.ByHand
    | service.LinkDown
    | service.FailingOutput
    | service.Stall
    | service.FailingPlugIn
    | service.FailingCore
    | restarts.Reload
    | restarts.Restart
    | commands.Resetting
    | commands.OtherMode
    | commands.Simulating
    | commands.FeederStrap
    | commands.WheelCutStrap
    | commands.ReclosingStrap
    | commands.OtherGroup,
    Field(discriminator="kind"),
]
KINDS: tuple[type[Trouble], ...] = get_args(get_args(AnyTrouble)[0])
