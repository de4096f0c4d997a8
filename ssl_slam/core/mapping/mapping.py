"""Stage three: clouds and their poses become a probability map."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ssl_slam.core import se3
from ssl_slam.core.geometry.vectors import dot
from ssl_slam.core.geometry.voxels import voxel_of
from ssl_slam.core.graph.pose_graph import PoseGraph, RelativePose
from ssl_slam.core.mapping.backlog import Backlog, Former
from ssl_slam.core.mapping.changes import clear_gone
from ssl_slam.core.mapping.cleaning import Cleaner
from ssl_slam.core.mapping.clouds import CloudStore, StoredCloud, boxes_of, corners_at
from ssl_slam.core.mapping.coverage import supersede
from ssl_slam.core.mapping.editing.edits import Edits
from ssl_slam.core.mapping.floor.plan import FloorPlan, Planner
from ssl_slam.core.mapping.floor.selection import choose_floor
from ssl_slam.core.mapping.floor.storey import Storey
from ssl_slam.core.mapping.no_return import PROBE_STRIDE
from ssl_slam.core.mapping.octree.occupancy import insert_points, lone_voxels
from ssl_slam.core.mapping.octree.octree import BRICK, MISS, UNKNOWN, Octree
from ssl_slam.core.mapping.redraw import (
    Region,
    draw_cloud,
    redraw_octree,
    redraw_surface,
    reinstate,
)
from ssl_slam.core.mapping.sectors import Sectors
from ssl_slam.core.mapping.sizes import MappingParams, fitting_scale
from ssl_slam.core.mapping.summaries import Summaries
from ssl_slam.core.mapping.surface import Surface, joined, taken
from ssl_slam.core.mapping.unstored import carried, unstored
from ssl_slam.core.scan import fits_cone, optical_axes
from ssl_slam.core.se3 import Pose
from ssl_slam.core.sensor.calibration import Calibration, Viewing
from ssl_slam.core.sensor.colors import ColoredPoints, Paint

NEW_SHARE = 0.05  # of a cloud that the map must lack, for it to be stored at a known viewpoint


class Mapping:
    """Clouds at poses update an octree, and a finer surface that counts where that is occupied.

    Unless it is given a `scale`, it follows the scene, and is drawn again when that changes.
    """

    def __init__(self, params: MappingParams, scale: int | None = None) -> None:
        self.params, self.sizes = params, params.sizes_at(scale or 1)
        self._follows_scene = scale is None
        self.octree, self.fused = Octree(self.sizes.resolution), Surface(self.sizes.scale)
        # Each sensor's last frame that was mapped, and whether its view was wide.
        self._last: dict[str, tuple[float, Pose, bool]] = {}
        self.clouds, self.keyframe_count = CloudStore(), 0
        self.graph: PoseGraph | None = None  # to be saved with it, until another cloud is added
        self.knows_up = False  # whether gravity or a mounting has said which way is up
        self.T_map_truth: Pose | None = None  # if its recording had a truth; only for evaluation
        self.edits = Edits()  # the user's
        self.backlog, self._clouds_ahead = Backlog(), 0  # drawn ahead of `redraw_more`'s pace
        self._summaries, self._planner = Summaries(), Planner(patches=100_000)
        self._edited: tuple[tuple, Octree] | None = None  # with what it was made from
        self._cleaners: dict[str, Cleaner] = {}

    @property
    def viewpoints(self) -> np.ndarray:
        """The (k, 4, 4) poses at which the stored clouds are drawn."""
        return self.clouds.drawn_at

    @property
    def edited_octree(self) -> Octree:
        """The octree to show and to plan in. `octree` itself holds only what was sensed."""
        key = self.edits, self.params, self.octree, self.octree.revisions[1].max(initial=0)
        if not (edited := self._edited) or edited[0] != key:
            edited = self._edited = key, self.edits.over_octree(self.octree, self.params)
        return edited[1]

    @property
    def sectors(self) -> Sectors:
        """Those of the edited octree."""
        return Sectors(self.edited_octree, self.sizes.scale)

    def wants(self, stamp: float, T_map_sensor: Pose, sensor: str = "") -> bool:
        """Whether a frame would be mapped: after enough translation, rotation or time."""
        then, T_last, is_wide = self._last.get(sensor, (0.0, None, False))
        is_late = abs(stamp - then) >= self.params.keyframe_interval
        spacing = self.params.spacing_at(self.sizes.scale, is_wide)
        return is_late or spacing.separates(T_last, T_map_sensor)

    def step(
        self,
        stamp: float,
        cloud: np.ndarray,
        T_map_sensor: Pose,
        paint: Paint | None = None,
        pose: RelativePose | None = None,
        calibration: Calibration | None = None,
        twist: np.ndarray | None = None,
        sensor: str = "",
    ) -> None:
        """Map an (n, 3) cloud in the sensor's frame, if that is due. `pose` ties it to a graph.

        It is first corrected by any `calibration`, for a sensor that moves with a `twist`.
        `sensor` names any but the first of a rig, which alone has a calibration.
        """
        if not self.wants(stamp, T_map_sensor, sensor):
            return
        near = np.flatnonzero(dot(cloud, cloud) < 1000.0**2)  # Farther ones are faults.
        if not len(near):
            return
        cloud = cloud.take(near, axis=0)
        viewing = Viewing(optical_axes(cloud), np.zeros(6) if twist is None else twist)
        stored = replace(StoredCloud.of(cloud), pose=pose, viewing=None if sensor else viewing)
        if calibration:
            stored = stored.calibrated(calibration)
            cloud = stored.cloud
        self._fit_scene([stored])
        self._redraw_under(stored, T_map_sensor)
        if not (cleaner := self._cleaners.get(sensor)):
            cleaner = self._cleaners[sensor] = Cleaner(self.clouds, sensor)
        belongs = cleaner.step(self.octree, cloud, T_map_sensor, stored.is_wide, self.sizes.scale)
        if len(kept := np.flatnonzero(belongs)):
            self._last[sensor] = stamp, T_map_sensor, stored.is_wide
            colors = paint() if paint else None
            colors = None if colors is None else colors[near[kept]]
            stored = replace(stored.take(kept), colors=colors, sensor=sensor, stamp=stamp)
            self._insert(cloud.take(kept, axis=0), stored, T_map_sensor)

    def rebuilt(self, params: MappingParams) -> "Mapping":
        """The map again with other settings, from the clouds that it has stored."""
        mapping = Mapping(params)
        mapping.edits = self.edits
        mapping.take_over(self, self.viewpoints)
        mapping.graph, mapping.knows_up = self.graph, self.knows_up
        mapping.T_map_truth = self.T_map_truth
        return mapping

    def take_over(
        self,
        other: "Mapping",
        poses: np.ndarray,
        which: Iterable[int] | None = None,
        restore: bool = False,
        clouds: Sequence[StoredCloud] | None = None,
    ) -> None:
        """Add another map's clouds, or those at some indices, which have these poses in this one.

        Points that its octree has since cleared stay out, unless they are to be `restore`d.
        `clouds` stand in for its own: the same points, corrected anew. A whole map brings along
        the surface that its stored clouds do not show.
        """
        clouds, is_whole = clouds or other.clouds.contents, which is None and not restore
        which = list(range(len(poses)) if which is None else which)
        self._fit_scene([clouds[i] for i in which])
        saved = {}
        for i in which:
            stored = other._remaining(i, clouds[i], restore)
            if stored.pose is None and not restore:
                saved[i] = stored = replace(stored, is_earlier=True)
            if len(stored.steps):
                self._redraw_under(stored, poses[i])
                self._insert(stored.cloud, stored, poses[i])
        for i, stored in saved.items():
            points, were_at = (se3.apply(T[i], stored.cloud) for T in (poses, other.viewpoints))
            reinstate(self.octree, points, other.octree, were_at)
        if is_whole and len(other.fused) and len(poses):
            self._take_unstored(other, poses, clouds)

    def move(
        self,
        poses: np.ndarray,
        stay: np.ndarray,
        restore: bool = False,
        clouds: Sequence[StoredCloud] | None = None,
        may_lag: bool = False,
    ) -> None:
        """Put the clouds at new poses, drop all but a mask of them, and redraw what changed.

        A cloud that has moved by less than a voxel of the surface stays where it was drawn.
        `clouds` replace the stored ones: the same points, corrected anew. If it `may_lag`, a large
        map is redrawn only around its last cloud, and the rest goes into the `backlog`.
        """
        stored, clouds = self.clouds, list(clouds or self.clouds.contents)
        before, after = corners_at(stored.drawn_at, stored.contents), corners_at(poses, clouds)
        shifts = np.linalg.norm(after - before, axis=2).mean(axis=1)
        moved = shifts * [each.bulk for each in clouds] > self.fused.voxel
        moved |= np.array([a is not b for a, b in zip(clouds, stored.contents, strict=True)], bool)
        if not (changed := moved | ~stay).any():
            return
        corners = np.vstack([before[changed], after[moved & stay]]).reshape(-1, 3)
        self.backlog.add(region := Region.around(corners, self.fused.side))
        boxes = boxes_of(before)
        # One that stays where it is may be restored too, if it reaches into the region.
        noted = moved | (restore & region.meets(*self._widened(boxes).swapaxes(0, 1)))
        for i in np.flatnonzero(noted & stay).tolist():
            former = Former(stored.contents[i], stored.drawn_at[i].copy(), boxes[i])
            self.backlog.note(former, clouds[i], restore)
        stored.contents = clouds
        stored.drawn_at = np.where(moved[:, None, None], poses, stored.drawn_at)
        stored.keep(stay)
        if not may_lag:
            self.finish_redrawing()
            return
        # The sensor moves on meanwhile, so its view is taken to be half a tile wider all round.
        ends = self._widened(boxes_of(after[-1:]))[0] + np.array([[-0.5], [0.5]]) * self.fused.side
        if part := self.backlog.part_in(Region.around(ends, self.fused.side), boxes := self._boxes):
            self._redraw(part, boxes)

    def redraw_more(self, position: np.ndarray, is_hurried: bool = False) -> None:
        """Go on with the backlog, nearest first: by one cloud a call on average, or by one part."""
        self._clouds_ahead = max(self._clouds_ahead - 1, 0)
        if self.backlog.regions and (is_hurried or not self._clouds_ahead):
            self._redraw_nearest(np.array([position, position]))

    def finish_redrawing(self) -> None:
        """Draw all of the backlog."""
        while self.backlog.regions:
            self._redraw_nearest(np.array([self.backlog.regions[-1].low] * 2), is_live=False)

    def begin_visit(self) -> None:
        """Make all so far an earlier visit's. Its free space then gives way to a single hit."""
        self.finish_redrawing()
        # All are replaced, as the journal needs those that are replaced to be the last.
        self.clouds.contents = [replace(each, is_earlier=True) for each in self.clouds.contents]
        places, steps = self.octree.bricks()
        self.octree.assign(places, np.where(steps == UNKNOWN, steps, np.maximum(steps, MISS)))

    def end_visit(self) -> None:
        """Drop the readings that are gone or superseded, and fuse the surface from the rest."""
        self.finish_redrawing()
        stored = self.clouds
        stored.contents = [self._remaining(i, c, False) for i, c in enumerate(stored.contents)]
        supersede(stored, self.sizes)
        self.fused = Surface(self.sizes.scale)
        redraw_surface(self.fused, Region.everywhere(), stored.drawn_at, stored.contents)
        self.begin_visit()

    def is_gone(self, points: np.ndarray) -> np.ndarray:
        """A mask of the (n, 3) points that lie in free space, with nothing occupied beside them."""
        voxels, is_gone = voxel_of(points, self.octree.resolution), np.zeros(len(points), bool)
        lone = lone_voxels(self.octree, voxels)
        is_gone[lone] = self.octree.steps(voxels[lone]) != UNKNOWN
        return is_gone

    def holds(self, points: np.ndarray, level: int = 0) -> np.ndarray:
        """The indices of those of some (n, 3) points that lie in occupied space."""
        voxels = voxel_of(points, self.octree.resolution)
        return np.flatnonzero(self.octree.steps(voxels, level) >= 0)

    def floor_plan(self, path: np.ndarray | None = None, is_live: bool = False) -> FloorPlan:
        """The 2-D map of the storey on which an (n, 3) path ends; by default, the keyframes'.

        If it `is_live`, the sectors that have not changed since the last such one stay as they are.
        """
        visited, params = self.viewpoints[:, :3, 3], self.params
        path = visited if path is None else np.vstack([visited, path])
        names = np.array([each.sensor for each in self.clouds.contents])  # Their axes may differ.
        poses = None if self.knows_up else self.viewpoints[names == names[:1]]
        band = np.array([params.obstacle_min_height, params.obstacle_max_height])
        sectors, planner = self.sectors, self._planner if is_live else Planner()
        ground = self._summaries.ground(self, sectors)
        scene = self.edited_octree, sectors, ground, path, band, poses, self._lows()
        plan = planner.plan(*scene, is_lagging=bool(self.backlog.regions))
        return self.edits.over_plan(plan, params)

    def floor_points(self, sectors: Sectors | None = None) -> np.ndarray:
        """(n, 3): the patches of any floor that `floor_plan` is of, or that some sectors show."""
        summaries = self._summaries if sectors is None else Summaries()
        ground = summaries.ground(self, sectors := self.sectors if sectors is None else sectors)
        near, floor = choose_floor(ground.near_path(), self.viewpoints[:, :3, 3], self._lows())
        return Storey(ground, sectors, near, floor).points() if floor else np.zeros((0, 3))

    def overview(self, most: int) -> ColoredPoints:
        """Like a thinned `surface`, but only the sectors that have changed are read again."""
        return self._summaries.overview(self, most)

    def surface_points(self) -> np.ndarray:
        """The points of `surface`, as (n, 3) float32."""
        return self.surface().points

    def surface(self, most: int | None = None, dtype: type = np.float32) -> ColoredPoints:
        """The fused surface, without what has since left, and thinned evenly to `most` points."""
        return joined((self.shown(each) for each in self.fused.points(most)), dtype)

    def shown(self, means: ColoredPoints) -> ColoredPoints:
        """Some of the fused points, without what has since left or has been erased."""
        stays = self.holds(means.points)
        return taken(means, stays[self.edits.admits(means.points)[stays]])

    def _take_unstored(
        self, other: "Mapping", poses: np.ndarray, clouds: Sequence[StoredCloud]
    ) -> None:
        old = unstored(other.fused, other.clouds)
        old = old.take(other.holds(old.points))
        new = old._replace(points=carried(old.points, other.clouds, poses, clouds))
        kept = np.flatnonzero(other.edits.admits(old.points) & self.edits.admits(new.points))
        old, new = old.take(kept), new.take(kept)
        self.fused.add(*new)
        insert_points(self.octree, np.delete(new.points, self.holds(new.points), axis=0))
        reinstate(self.octree, new.points, other.octree, old.points)

    def _lows(self) -> np.ndarray:
        """(k, 2): the height of some all-round viewpoints, and of the lowest that each saw."""
        some = list(self.clouds)[:: -(len(self.viewpoints) // 64 + 1)]
        wide = [(T, each.cloud) for T, each in some if each.is_wide and not fits_cone(each.cloud)]
        lows = [T[2, 3] + np.array([0, np.percentile(cloud @ T[2, :3], 0.5)]) for T, cloud in wide]
        return np.reshape(lows, (-1, 2))

    def _fit_scene(self, coming: Sequence[StoredCloud]) -> None:
        """Take the scale that suits the stored clouds and some more, and draw the former at it."""
        clouds, poses = self.clouds.contents, self.viewpoints
        reaches = self.clouds.reaches + [c.reach for c in coming] if self._follows_scene else []
        if (scale := fitting_scale(reaches, self.sizes.scale)) == self.sizes.scale:
            return
        remaining = [self._remaining(i, each, whole=False) for i, each in enumerate(clouds)]
        self.sizes, self.backlog = self.params.sizes_at(scale), Backlog()
        self.octree, self.fused = Octree(self.sizes.resolution), Surface(scale)
        everywhere = Region.everywhere()
        surface = redraw_surface(self.fused, everywhere, poses, remaining)
        redraw_octree(self.octree, everywhere, poses, remaining, surface, self.sizes)

    def _redraw_under(self, cloud: StoredCloud, T_map_sensor: Pose) -> None:
        """Redraw whatever is stale where a cloud is about to be drawn."""
        if self.backlog.regions:
            box = self._widened(boxes_of(corners_at(T_map_sensor[None], [cloud])))[0]
            while any(each.meets(*box) for each in self.backlog.regions):
                self._redraw_nearest(box)

    def _redraw_nearest(self, box: np.ndarray, is_live: bool = True) -> None:
        """Redraw the stale region that is nearest to a (2, 3) box."""
        boxes = self._boxes
        self._redraw(self.backlog.nearest(box, boxes, self.fused.side, is_live), boxes)

    def _redraw(self, region: Region, boxes: np.ndarray) -> None:
        """Draw a region of the backlog, given `_boxes`."""
        stored, backlog = self.clouds, self.backlog
        drawn = np.flatnonzero(region.meets(boxes[:, 0], boxes[:, 1])).tolist()
        for each in backlog.shown_in(region, self._margin):
            backlog.held(each, self._held)
        remaining = [self._remaining(i, stored.contents[i], whole=False) for i in drawn]
        poses = stored.drawn_at[drawn]
        surface = redraw_surface(self.fused, region, poses, remaining, self._margin)
        redraw_octree(self.octree, region, poses, remaining, surface, self.sizes)
        backlog.finish(region)
        self._clouds_ahead = len(drawn)

    @property
    def _margin(self) -> float:
        """How far outside a region a cloud may lie, and still be in its bricks."""
        return BRICK * self.octree.resolution + self.fused.voxel

    @property
    def _boxes(self) -> np.ndarray:
        """(k, 2, 3): the space that each stored cloud bears on."""
        return self._widened(boxes_of(corners_at(self.viewpoints, self.clouds.contents)))

    def _widened(self, boxes: np.ndarray) -> np.ndarray:
        return boxes + np.array([[-self._margin], [self._margin]])

    def _remaining(self, index: int, cloud: StoredCloud, whole: bool) -> StoredCloud:
        """A stored cloud's new version: whole, or less what was cleared where it was drawn."""
        if whole:
            return cloud
        stored = self.clouds.contents[index]
        if (is_held := self.backlog.held(stored, self._held)) is None:
            is_held = self._held(stored, self.viewpoints[index])
        return cloud.take(np.flatnonzero(is_held))

    def _held(self, cloud: StoredCloud, T_map_sensor: Pose) -> np.ndarray:
        """A mask of a cloud's points that lie in occupied space."""
        drawn = se3.apply(T_map_sensor, cloud.cloud)
        # A lone reading may have been rounded out of the voxel that it hit.
        shifts = [0, -cloud.unit, cloud.unit] if cloud.is_wide else [0]
        is_held = np.zeros(len(drawn), bool)
        for shift in shifts:
            doubted = np.flatnonzero(~is_held)
            is_held[doubted[self.holds(drawn.take(doubted, axis=0) + shift)]] = True
        return is_held

    def _insert(self, cloud: np.ndarray, stored: StoredCloud, T_map_sensor: Pose) -> None:
        points, rays, is_wide = se3.apply(T_map_sensor, cloud), cloud, stored.is_wide
        if len(kept := np.flatnonzero(self.edits.admits(points))) < len(points):
            points, cloud, stored = points[kept], cloud[kept], stored.take(kept)
        if not len(points):
            return
        probes = points[::PROBE_STRIDE]
        shows_more = len(self.holds(probes, level=1)) < (1 - NEW_SHARE) * len(probes)
        spacing = self.params.spacing_at(self.sizes.scale, is_wide)
        if is_wide and self.sizes.scale == 1:  # A slow look round a room must not thin out.
            spacing = spacing.halved
        if conflicts := draw_cloud(self.octree, rays, T_map_sensor, is_wide, self.sizes):
            shows_more |= clear_gone(self.octree, conflicts, rays, T_map_sensor, self.params.extend)
        self.clouds.offer(T_map_sensor, stored, spacing, shows_more)
        if is_wide and stored.colors is None:
            self.fused.add_later(points, 1 / dot(cloud, cloud))
        else:
            self.fused.add(points, 1 / dot(cloud, cloud), stored.colors)
        self.keyframe_count, self.graph = self.keyframe_count + 1, None
