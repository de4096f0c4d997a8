<?xml version="1.0"?>
<package format="3">
  <name>ssl_slam</name>
  <version>0.1.0</version>
  <description>Real-time 3-D localization and mapping for the RealSense L515, in plain numpy</description>
  <maintainer email="maintainers@users.noreply.sslslam.example">Sslslam maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-rosbags-pip</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
