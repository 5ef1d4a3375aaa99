"""Options that several commands share."""

from typing import Annotated

import typer

from unecho._runtime.limits import MAX_CHANNELS

ModelOption = Annotated[
    str, typer.Option("--model", metavar="NAME|FILE", help="A name that `unecho models` lists, or a model file.")
]
LinearOption = Annotated[bool, typer.Option("--linear", help="Give the linear filter's output, with no suppression.")]
StrengthOption = Annotated[
    float, typer.Option("--strength", metavar="0..1", help="0 keeps the most voice; 1 removes the most echo.")
]
BackgroundOption = Annotated[
    str,
    typer.Option(
        "--background",
        metavar="auto|keep|remove",
        help="The room's noise: auto removes it along with echo, keep holds it steady, remove always removes it.",
    ),
]
AssumeEchoOption = Annotated[
    bool,
    typer.Option(
        "--assume-echo", help="Remove all that the reference holds, even where it may be the person's own voice."
    ),
]
CombineMicsOption = Annotated[
    bool, typer.Option("--combine-mics", help="Make one clearer channel of the mic's channels, as of a mic array.")
]
MicTrackOption = Annotated[
    int | None,
    typer.Option("--mic-track", metavar="N", min=1, help="The mic's sound track in a video, if not the one found."),
]
RefTrackOption = Annotated[
    int | None,
    typer.Option("--ref-track", metavar="N", min=1, help="The reference's sound track, if not the one found."),
]
RefChannelOption = Annotated[
    list[int] | None,
    typer.Option(
        "--ref-channel",
        metavar="N",
        help="In a file that holds both: the reference's channel, from 1; by default the last. Repeat for stereo.",
    ),
]
RateOption = Annotated[
    int | None, typer.Option("--rate", metavar="HZ", help="The sample rate of raw 16-bit PCM input.")
]
ChannelsOption = Annotated[
    int | None,
    typer.Option(
        "--channels",
        metavar="N",
        min=1,
        max=2 * MAX_CHANNELS,
        help="The channels of raw input; by default 1, or 2 without REF.",
    ),
]
RefArgument = Annotated[
    str | None,
    typer.Argument(metavar="REF", help="What the loudspeaker played. Leave it out if it is a channel or track of MIC."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not on this machine's cores."),
]
JobsOption = Annotated[
    int | None, typer.Option("--jobs", metavar="N", min=1, help="Local processes; by default one for each core.")
]
MinutesOption = Annotated[
    float | None,
    typer.Option("--minutes", metavar="M", min=1e-4, help="The budget of a training run, in place of its own."),
]
