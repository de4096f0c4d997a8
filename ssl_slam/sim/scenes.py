"""The experiments, each a place and a path. The world has z up from the floor."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.scan import R_BODY_OPTICAL
from ssl_slam.core.se3 import Pose
from ssl_slam.sim import building, furniture, movers, outdoors, paths, places
from ssl_slam.sim.building import Room
from ssl_slam.sim.people import bystander, own_legs, person
from ssl_slam.sim.shapes import Box, Motion, Shape

SWEEP_STEP = 0.05  # seconds, in which a limb moves by less than its thickness
LIFT_RIDE = 6.0, 12.0  # seconds at which the cabin sets off, and arrives


@dataclass(frozen=True)
class Scene:
    """Shapes, and the way the sensor moves among them."""

    shapes: list[Shape]
    path: paths.Path
    landmarks: dict[str, Box] = field(default_factory=dict)  # shapes to measure in a map
    imu: bool = False  # whether it is recorded with the IMU
    T_base_body: Pose | None = None  # the sensor's mounting, on a robot with wheel odometry
    color: bool = False  # whether it is recorded with the colour camera
    infrared: bool = False  # whether it is recorded with the infrared image

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.path.duration

    def pose(self, t: float) -> Pose:
        """`T_world_optical`, t seconds from the start."""
        return self.path.pose(t) @ se3.pose(R_BODY_OPTICAL)

    def excerpt(self, start: float, pace: float) -> "Scene":
        """The scene from `start` seconds on, with all that moves going `pace` times as fast."""

        def retimed(motion: Motion) -> Motion:
            return lambda t: motion(start + pace * t)

        duration = (self.duration - start) / pace
        path = replace(self.path, pose=retimed(self.path.pose), duration=duration)
        shapes = [replace(s, motion=retimed(s.motion)) if s.motion else s for s in self.shapes]
        return replace(self, shapes=shapes, path=path)

    def on_wheels(self) -> "Scene":
        """With wheel odometry. Unless it has a mounting, the axle is right below the sensor."""
        if self.T_base_body is not None:
            return self
        return replace(self, T_base_body=furniture.at(0, 0, self.path.pose(0)[2, 3]))

    def distance(self, points: np.ndarray) -> np.ndarray:
        """From (n, 3) world points to the nearest surface that does not move."""
        nearest = np.full(len(points), np.inf)
        for shape in self.shapes:
            if shape.motion is None:
                np.minimum(nearest, shape.distance(points), out=nearest)
        return nearest

    @property
    def movers(self) -> list[Shape]:
        """The shapes that move."""
        return [shape for shape in self.shapes if shape.motion]

    def swept(self, points: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """Which of (n, 3) world points ever come within a margin of a shape that moves."""
        touched = np.zeros(len(points), bool)
        for t in np.arange(0, self.duration, SWEEP_STEP):
            for shape in self.movers:
                touched |= shape.signed_distance(points, t) <= margin
        return touched


def room(seed: int) -> Scene:
    """A small robot drives once around an office."""
    loop = [(-0.3, -0.7), (0.5, -0.7), (1.0, -0.1), (0.8, 0.65), (0.1, 0.75), (-0.7, 0.65)]
    return Scene(places.office(), paths.drive([*loop, (-1.0, -0.2)], height=0.5, speed=0.3))


def room_walk(seed: int) -> Scene:
    """Someone walks through the same office, from another place and looking down."""
    views = [
        (0.8, 0.6, 1.3, 200, 20),
        (0.2, 0.75, 1.3, 235, 22),
        (-0.6, 0.5, 1.35, 285, 20),
        (-0.85, -0.2, 1.3, 340, 16),
        (-0.3, -0.7, 1.25, 395, 20),
        (0.5, -0.6, 1.3, 450, 18),
        (0.8, -0.1, 1.3, 495, 20),
    ]
    return Scene(places.office(), paths.carry(views, 12.0, np.random.default_rng(seed)))


def warehouse(seed: int) -> Scene:
    """A vehicle drives a lap between racks, around two machines."""
    # The straights run well past the machines, or a forward view would miss their outer ends.
    half = [(x, -1.6) for x in range(-6, 7)] + [(7.2, -1.2), (7.75, 0.0), (7.2, 1.2)]
    loop = half + [(-x, -y) for x, y in half]
    return Scene(places.hall(), paths.drive(loop, height=0.8, speed=0.8), dict(places.MACHINES))


def handheld(seed: int) -> Scene:
    """Someone walks around a lounge and looks about."""
    views = [
        (-1.8, -1.2, 1.35, 0, 0),
        (-0.4, -1.45, 1.35, -5, 18),
        (1.1, -1.35, 1.3, 20, 22),
        (2.0, -0.3, 1.35, 70, 14),
        (1.6, 1.05, 1.45, 135, 18),
        (0.2, 1.45, 1.35, 165, 25),
        (-1.2, 1.3, 1.25, 205, 15),
        (-2.0, 0.2, 1.35, 270, 18),
        (-1.6, -1.1, 1.4, 350, 20),
    ]
    return Scene(places.lounge(), paths.carry(views, 15.0, np.random.default_rng(seed)))


def rotation(seed: int) -> Scene:
    """The sensor is turned at random in the office, and brought back."""
    path = paths.tumble((-0.4, -0.4, 1.0, 45), 1.57, 10.0, np.random.default_rng(seed))
    return Scene(places.office(), path)


def demo(seed: int) -> Scene:
    """A sweep that looks down across the lounge, which has no ceiling to hide it from above."""
    angles = np.linspace(0, 2 * np.pi, 13)
    views = [(-1.8 * np.cos(a), -1.3 * np.sin(a), 1.6, np.degrees(a) + 35, 25) for a in angles]
    views[0] = (-1.8, 0, 1.6, 0, 0)  # level and square to the walls, as the map then is
    path = paths.carry(views, 10.0, np.random.default_rng(seed))
    return Scene(places.lounge(ceiling=False), path, color=True)


def wall(seed: int) -> Scene:
    """The sensor is held nearly still, 1.5 m before a bare wall that fills the view."""
    path = paths.hover((1.5, 0, 1.6), 0, 10.0, np.random.default_rng(seed))
    return Scene(places.bare_room(), path)


def roll(seed: int) -> Scene:
    """Before the same wall, the sensor rolls about its view axis. Only the IMU can tell."""
    path = paths.hover((1.5, 0, 1.6), 50, 10.0, np.random.default_rng(seed))
    return Scene(places.bare_room(), path, imu=True)


def corridor(seed: int) -> Scene:
    """A robot drives at a steady speed through a bare corridor between furnished ends."""
    return Scene(places.corridor(), paths.straight((-9.8, 0, 0.8), length=17.6, speed=0.8))


def corridor_wheels(seed: int) -> Scene:
    """In the bare part of the same corridor, the speed changes. Only the wheels can tell."""
    steady = corridor(seed)
    path = paths.surging(steady.path, change=0.56, period=5.0, start=5.5, count=3)
    return replace(steady, path=path, T_base_body=furniture.at(0.2, 0, 0.8))


def posters(seed: int) -> Scene:
    """The sensor is carried 2.4 m along a flat wall of posters, and back. Only those can tell."""
    views = [(0, y, 1.4, yaw, 0) for y, yaw in [(0, 0), (1.2, 5), (2.4, -5), (1.2, 4), (0, 0)]]
    path = paths.carry(views, 12.0, np.random.default_rng(seed))
    return Scene(places.poster_wall(), path, infrared=True)


def screen(seed: int) -> Scene:
    """The same, past a screen whose picture moves."""
    plain = posters(seed)
    return replace(plain, shapes=[*plain.shapes, *places.screen()])


def doors(seed: int) -> Scene:
    """A robot with no wheel odometry changes its speed between flush doors and signs."""
    steady = paths.straight((-14, 0, 0.8), length=14.0, speed=0.8)
    path = paths.surging(steady, change=0.56, period=5.0, start=2.0, count=3)
    return Scene(places.doors(), path, infrared=True)


def people(seed: int) -> Scene:
    """Two people cross the view of the lounge, to and fro, and are gone after 12 s."""
    views = [(-2.8, -0.2, 1.3, 0, 0), (-2.75, 0.1, 1.3, 6, 10), (-2.85, 0.2, 1.3, -5, 12)]
    path = paths.carry([*views, (-2.8, 0, 1.3, 3, 8)], 16.0, np.random.default_rng(seed))
    near = person(-2.0, [(0, -1.6), (3.5, 1.5), (6, -0.1), (8, 1.3), (12, -1.8)], furniture.RED)
    far = person(-1.1, [(-2, 1.6), (2.5, -1.6), (7, 1.5), (12, -2.0)], furniture.GREEN)
    return Scene([*places.lounge(), *near, *far], path)


def tilted(seed: int) -> Scene:
    """A walk in the lounge that is already under way, and looking down, at the first frame."""
    views = [
        (-2.2, -1.2, 1.35, 0, 20),
        (-0.9, -1.45, 1.35, 0, 20),
        (0.5, -1.45, 1.3, 15, 12),
        (1.7, -0.9, 1.35, 50, 22),
        (1.9, 0.3, 1.4, 100, 15),
    ]
    path = paths.carry(views, 10.0, np.random.default_rng(seed))
    return Scene(places.lounge(), paths.under_way(path, start=2.0, pitch=20), imu=True)


def ring(seed: int) -> Scene:
    """A robot drives a lap and a quarter round a block, and changes speed along its bare side."""
    path = paths.drive(_round_the_block(), height=0.8, speed=0.8, laps=1.25)
    return Scene(places.ring(), paths.surging(path, change=0.15, period=6.0, start=19.0, count=1))


def twins(seed: int) -> Scene:
    """It drives three quarters of a lap, and meets only look-alikes of what it has seen."""
    path = paths.drive(_round_the_block(), height=0.8, speed=0.8, laps=0.75)
    return Scene(places.twins(np.random.default_rng(seed)), path)


def office(seed: int) -> Scene:
    """A robot looks all round each of six rooms, and goes back along their corridor."""
    rooms = [
        *(Room(0.0, 4.4, 2.3, 1), Room(0.0, 5.2, 3.3, -1)),
        *(Room(4.4, 8.2, 6.1, 1), Room(5.2, 9.2, 7.4, -1)),
        *(Room(8.2, 13.2, 10.3, 1), Room(9.2, 13.2, 11.4, -1)),
    ]
    stops = [(0.6, 0.0, 0)]
    for each in rooms:
        stops += [(each.door, 0, 0), (*each.middle, 1), (each.door, 0, 0)]
    path = paths.patrol([*stops, stops[0]], height=0.5, speed=0.7, turn_rate=0.8)
    return Scene(building.storey(rooms, np.random.default_rng(seed)), path)


def two_rooms(seed: int) -> Scene:
    """The same in haste, in two rooms that face each other."""
    north, south = rooms = Room(0.0, 4.4, 2.0, 1), Room(0.0, 4.4, 2.0, -1)
    start, between = (0.6, 0.0, 0), (north.door, 0.0, 0)
    stops = [start, between, (*north.middle, 1), (*south.middle, 1), between, start]
    path = paths.patrol(stops, height=0.5, speed=0.7, turn_rate=1.0)
    return Scene(building.storey(rooms, np.random.default_rng(seed)), path)


def load_passes(seed: int) -> Scene:
    """A robot waits while loads roll past, 0.9 m away. It sees the floor, and over their tops."""
    loads = furniture.put(movers.train(np.random.default_rng(seed)), -1.6, -2.0)
    train = movers.carried(loads, lambda t: furniture.at(0, 0.45 * t))
    path = paths.shunt([(0, -2.5, 0, 0.45), (16, -2.5, 0, 0.45)])
    return Scene([*places.lounge(), *train], path, imu=True).on_wheels()


def load_head_on(seed: int) -> Scene:
    """A robot waits while a load comes straight at it, from 4 m to 0.8 m, and backs away."""
    way = paths.shunt([(1, 1, 0, 0.1), (7, -2.2, 0, 0.1), (8, -2.2, 0, 0.1), (14, 1, 0, 0.1)])
    load = movers.carried(movers.pallet(1.0, 1.2), way.pose)
    path = paths.shunt([(0, -3, 0, 0.45), (15, -3, 0, 0.45)])
    return Scene([*places.passage(), *load], path, imu=True).on_wheels()


def door_slides(seed: int) -> Scene:
    """A robot drives up to a door, waits 1 m before it while it slides open, and goes through."""
    way = paths.shunt([(5, 0.08, 0, 0), (8, 0.08, 1.2, 0)])
    path = paths.shunt([(t, x, 0, 0.6) for t, x in [(0, -2.5), (4, -1), (9, -1), (16, 2)]])
    return Scene([*places.doorway(), *movers.carried(movers.door(), way.pose)], path)


def lift(seed: int) -> Scene:
    """A robot drives into a lift, rises by a storey and backs out. Only the IMU can tell."""
    (leaves, arrives), up = LIFT_RIDE, places.STOREY
    way = paths.shunt([(leaves, 3.2, 0, 0), (arrives, 3.2, 0, up)])
    stops = [(0, 0.8, 0.0), (leaves - 0.5, 3.7, 0.0), (leaves, 3.7, 0.0)]
    stops += [(arrives, 3.7, up), (arrives + 0.5, 3.7, up), (arrives + 8, -0.5, up)]
    path = paths.shunt([(t, x, 0, z + 0.6) for t, x, z in stops])
    return Scene([*places.storeys(), *movers.carried(movers.cabin(), way.pose)], path, imu=True)


def feet(seed: int) -> Scene:
    """Someone walks with a phone that looks down at their own legs and shoes."""
    views = [(x, 0, 1.3, yaw, 72) for x, yaw in [(-4, 0), (-2, 5), (0, -4), (2, 4), (4, 0)]]
    path = paths.carry(views, 13.0, np.random.default_rng(seed))
    return Scene([*places.littered_passage(), *own_legs(path.pose)], path, imu=True)


def stand(seed: int) -> Scene:
    """The sensor is on a stand. Someone 0.9 m before it is never still."""
    someone = bystander(paths.fidget((-1.8, 0, 180), np.random.default_rng(seed)), furniture.RED)
    return Scene(
        [*places.lounge(), *someone], paths.Path(lambda _: furniture.at(-2.7, 0, 1.2), 12.0)
    )


def open_plan(seed: int) -> Scene:
    """Someone walks 56 m down the aisle of a large office, and looks about."""
    looks = [(0, 0, 0), (0.4, 15, 3), (-0.3, -25, 0), (0.3, 5, 5), (0.5, 30, 0), (-0.4, -10, 2)]
    views = [(4.0 * i - 32, y, 1.1, yaw, tilt) for i, (y, yaw, tilt) in enumerate((3 * looks)[:15])]
    return Scene(places.open_plan(), paths.carry(views, 50.0, np.random.default_rng(seed)))


def campus(seed: int) -> Scene:
    """Someone walks a loop of 300 m out of doors, and its first 20 m again, swinging the sensor."""
    rng = np.random.default_rng(seed)
    loop = [(0, 0), (22, 0), (45, 2), (66, 9), (74, 28), (66, 48), (46, 55), (30, 68), (8, 73)]
    loop += [(-14, 66), (-22, 46), (-31, 27), (-32, 8), (-19, 0)]
    walk = paths.cross_country(loop, outdoors.ground, height=1.5, speed=1.6, overlap=20)
    return Scene(_town(walk, 2.0, rng), paths.swung(walk, np.pi, rng))


def streets(seed: int) -> Scene:
    """A vehicle drives a loop of 1.2 km through a town, and its first 40 m again."""
    loop = [(0, 0), (60, 0), (130, 5), (200, -10), (265, 5), (290, 60), (275, 125), (215, 150)]
    loop += [(170, 195), (160, 260), (105, 295), (35, 285), (-10, 235), (-20, 170), (-70, 130)]
    loop += [(-105, 75), (-100, 20), (-55, 0)]
    path = paths.cross_country(loop, outdoors.ground, height=1.9, speed=6.0, overlap=40)
    return Scene(_town(path, 3.5, np.random.default_rng(seed)), path)


def _town(path: paths.Path, clearance: float, rng: np.random.Generator) -> list[Shape]:
    route = np.array([path.pose(t)[:2, 3] for t in np.linspace(0, path.duration, 1200)])
    return outdoors.town(route, clearance, rng)


def _round_the_block() -> list[tuple[float, float]]:
    half: list[tuple[float, float]] = [(x, -3) for x in range(-4, 5)]
    half += [(5.1, -2.6), (5.5, -1.5), (5.5, -0.5), (5.5, 0.5), (5.5, 1.5), (5.1, 2.6)]
    return half + [(-x, -y) for x, y in half]


SCENES: dict[str, Callable[[int], Scene]] = {
    build.__name__: build
    for build in (
        *(room, room_walk, warehouse, handheld, rotation, demo),
        *(wall, corridor, corridor_wheels, roll, people, tilted, ring, twins),
        *(posters, screen, doors, office, two_rooms),
        *(load_passes, load_head_on, door_slides, lift, feet, stand),
    )
}
# These are too large for a depth camera.
LIDAR_SCENES: dict[str, Callable[[int], Scene]] = {
    build.__name__: build for build in (open_plan, campus, streets)
}
