"""A progress bar on standard error, or in the notebook."""

from typing import Any, Self

from cpcscreen.engine.running import Progress


class ProgressBar:
    def __init__(self, visible: bool) -> None:
        self._bar: Any = None
        if visible:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=100, leave=False, bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}")

    def show(self, progress: Progress) -> None:
        if self._bar is not None:
            waiting = f" (waiting for {progress.waiting_for})" if progress.waiting_for else ""
            self._bar.n = 100 * progress.fraction
            self._bar.set_description_str(progress.stage + waiting)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
