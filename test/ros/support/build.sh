#!/bin/sh
# Puts ROS 2 into .venv: wheels where there are some, and four generated message packages.
set -eu
support=$(cd "$(dirname "$0")" && pwd)
venv=$(cd "$support/../../../.venv" && pwd)
export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv" CMAKE_PREFIX_PATH="$venv"

if [ "$(uname -sm)" != "Linux x86_64" ] || python -c 'import sys; sys.exit(sys.version_info < (3, 14))'; then
    echo "rclpy has wheels only for x86-64 Linux and Python 3.10 to 3.13: the ROS tests will skip."
    exit 0
fi

pip install --quiet --no-compile --requirement "$support/requirements.txt"
# The wheels name the Python headers of the machine that built them.
sed -i -E 's#"[^"]*/include/python3[^"]*"#""#' "$venv"/share/*/cmake/*generator_pyExport.cmake

rm -rf "$venv/ros"
mkdir -p "$venv/ros/build"

generate() {
    build="$venv/ros/build/$1"
    {
        cmake -S "$support/messages/$1" -B "$build" -DBUILD_TESTING=OFF \
            -DCMAKE_INSTALL_PREFIX="$venv/ros" -DPYTHON_INSTALL_DIR=python \
            -DPython3_EXECUTABLE="$venv/bin/python" -DPYTHON_EXECUTABLE="$venv/bin/python" &&
            cmake --build "$build" --target install --parallel 2
    } >"$build.log" 2>&1 || {
        tail -n 40 "$build.log"
        echo "Could not generate $1. It needs g++ and Python's headers (python3-dev)."
        return 1
    }
}

# Side by side, since most steps of each use only one core.
status=0
generate tf2_msgs &
tf2=$!
generate livox_ros_driver2 &
generate octomap_msgs || status=1
generate nav2_msgs || status=1
wait $! || status=1
wait $tf2 || status=1
exit $status
