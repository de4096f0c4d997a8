"""Which CameraInfo goes with a depth image, where several sensors may share a topic."""

from ssl_slam.core.scan import Camera

MOST_FRAMES = 8


class Cameras:
    """The latest camera of each frame. An image in any other frame takes the latest of all."""

    def __init__(self, first: Camera | None = None) -> None:
        self._latest = first
        self._by_frame: dict[str, Camera] = {}

    def add(self, frame: str, camera: Camera) -> None:
        """Take a CameraInfo's frame and camera."""
        if len(self._by_frame) > MOST_FRAMES:
            self._by_frame.clear()
        self._latest = self._by_frame[frame.lstrip("/")] = camera

    def of(self, frame: str) -> Camera | None:
        """For an image in a frame."""
        return self._by_frame.get(frame.lstrip("/"), self._latest)
