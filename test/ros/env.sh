# After `make ros-env`, source this for a shell with rclpy, the messages and the four nodes.

_script=${BASH_SOURCE:-}
if [ -z "$_script" ] && [ -r /proc/self/stat ]; then
    # sh does not tell a sourced file its name, but it holds the file open.
    read -r _pid _script </proc/self/stat
    _script=$(readlink /proc/"$_pid"/fd/* | grep '/test/ros/env\.sh$' | tail -n 1)
fi
_root=$(CDPATH='' cd "$(dirname "${_script:-test/ros/env.sh}")/../.." && pwd)

export VIRTUAL_ENV="$_root/.venv"
export PATH="$VIRTUAL_ENV/bin:$PATH"
# These replace what is set: the libraries of an installed ROS do not mix with the wheels'.
export AMENT_PREFIX_PATH="$VIRTUAL_ENV/ros:$VIRTUAL_ENV"
export LD_LIBRARY_PATH="$VIRTUAL_ENV/ros/lib:$VIRTUAL_ENV/lib"
export PYTHONPATH="$VIRTUAL_ENV/ros/python:$_root/test/ros/support/stand_ins"
export RMW_IMPLEMENTATION=rmw_fastrtps_cpp
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
unset _script _pid _root
