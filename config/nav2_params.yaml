# Nav2 on ssl_slam's `map`, `scan` and TF, for a differential drive that looks ahead.
# Copy this, change it, and give it to nav2.launch.py as nav2_params_file:=.
# It is written for Jazzy and Kilted. What is left out has Nav2's default.
#
# Our transforms bear their scan's stamp and come a little later, so every transform_tolerance is
# longer than Nav2's own.

bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: odom
    transform_tolerance: 0.5

controller_server:
  ros__parameters:
    controller_frequency: 20.0
    failure_tolerance: 1.0  # s without a way, before a recovery begins
    min_x_velocity_threshold: 0.01
    min_theta_velocity_threshold: 0.01
    progress_checker_plugins: [progress_checker]
    goal_checker_plugins: [goal_checker]
    controller_plugins: [FollowPath]
    progress_checker:
      plugin: nav2_controller::SimpleProgressChecker
      required_movement_radius: 0.3
      movement_time_allowance: 15.0
    goal_checker:
      plugin: nav2_controller::SimpleGoalChecker
      xy_goal_tolerance: 0.15
      yaw_goal_tolerance: 0.2
    # It turns to face its way first, and so drives only where the sensor has looked.
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.4
      lookahead_dist: 0.5
      use_rotate_to_heading: true
      rotate_to_heading_min_angle: 0.5  # rad: less than half of a depth camera's view
      rotate_to_heading_angular_vel: 0.8
      allow_reversing: false
      transform_tolerance: 0.5

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      robot_radius: 0.22  # or a footprint. `scan` leaves out what is within this one.
      transform_tolerance: 0.5
      update_frequency: 5.0
      publish_frequency: 2.0
      rolling_window: true
      width: 4
      height: 4
      resolution: 0.05
      plugins: [obstacle_layer, inflation_layer]
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        # `scan` is cut to height already, over the floor where it is. These must cut no more.
        min_obstacle_height: -1000.0
        max_obstacle_height: 1000.0
        observation_sources: scan
        scan:
          topic: /scan
          data_type: LaserScan
          marking: true
          clearing: true
          inf_is_valid: true  # Inf was seen clear, and NaN was not seen.
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
          obstacle_max_range: 2.5
          raytrace_max_range: 3.0
          raytrace_min_range: 0.6  # Nearer than this, a low thing may be under the view.
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.7
        cost_scaling_factor: 3.0

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      robot_radius: 0.22
      transform_tolerance: 0.5
      initial_transform_timeout: 3600.0  # There is no map → odom while a saved map is searched.
      update_frequency: 1.0
      publish_frequency: 1.0
      resolution: 0.05
      track_unknown_space: true
      plugins: [static_layer, obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        min_obstacle_height: -1000.0
        max_obstacle_height: 1000.0
        observation_sources: scan
        scan:
          topic: /scan
          data_type: LaserScan
          marking: true
          clearing: true
          inf_is_valid: true
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
          obstacle_max_range: 2.5
          raytrace_max_range: 3.0
          raytrace_min_range: 0.6
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.7
        cost_scaling_factor: 3.0

planner_server:
  ros__parameters:
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_navfn_planner::NavfnPlanner
      tolerance: 0.25
      allow_unknown: true

behavior_server:
  ros__parameters:
    local_frame: odom
    global_frame: map
    robot_base_frame: base_link
    transform_tolerance: 0.5
    max_rotational_vel: 0.8

velocity_smoother:
  ros__parameters:
    max_velocity: [0.4, 0.0, 0.8]
    min_velocity: [-0.15, 0.0, -0.8]
    max_accel: [1.0, 0.0, 3.2]
    max_decel: [-2.5, 0.0, -3.2]

collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    cmd_vel_in_topic: cmd_vel_smoothed
    cmd_vel_out_topic: cmd_vel
    transform_tolerance: 0.5
    source_timeout: 1.0
    base_shift_correction: false  # It would need odom → base_link at the present moment.
    polygons: [approach]
    approach:
      type: polygon
      action_type: approach
      footprint_topic: /local_costmap/published_footprint
      time_before_collision: 1.2
      min_points: 2  # A chair's leg fills only a few bearings.
    observation_sources: [scan]
    scan:
      type: scan
      topic: /scan

route_server:
  ros__parameters:
    base_frame: base_link

# navigation_launch.py starts this too, and it refuses to run without a kind of dock.
docking_server:
  ros__parameters:
    base_frame: base_link
    fixed_frame: odom
    dock_plugins: [dock]
    dock:
      plugin: opennav_docking::SimpleChargingDock
