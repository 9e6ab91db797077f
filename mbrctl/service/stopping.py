"""Running a service until Ctrl-C or SIGTERM."""

import asyncio
import signal
from collections.abc import Awaitable, Callable


def run_until_stopped(serve: Callable[[asyncio.Event], Awaitable[object]]) -> None:
    """Run `serve(stop)` to its end. Either signal sets `stop`."""

    async def main() -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()

        def ask_to_stop(*_: object) -> None:
            loop.call_soon_threadsafe(stop.set)

        # Not add_signal_handler, which Windows lacks.
        signals = (signal.SIGINT, signal.SIGTERM)
        earlier = {number: signal.signal(number, ask_to_stop) for number in signals}
        try:
            await serve(stop)
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler)

    asyncio.run(main())
