# Copy this, change it, and give it to a launch file as params_file:= or to `ssl-slam run --config`.
# These are the defaults. docs/parameters.md lists every parameter.
/**:
  ros__parameters:
    features.max_range: 200.0  # m
    mapping.resolution: 0.0  # m; 0 fits the scene: 0.05 in a room
    obstacles.robot_radius: 0.0  # m round the base that `scan` leaves out; 0 learns the body
    base_frame: ""  # such as base_link
    publish_odom_tf: true  # false if an EKF publishes it
    map_dir: ""  # a saved map to localize in
    map_period: 2.0  # s
    sensor.resolution: vga
