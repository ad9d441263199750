#!/bin/sh
# Unpacks conda-forge's Python for Windows and PyPI's wheels for it into a folder, and writes a script that runs it under Wine.
# usage: windows.sh FOLDER PIP CONDA
set -eu
folder=$(realpath -m "$1")
CONDA_SUBDIR=win-64 "$3" create -q -y -p "$folder/root" -c conda-forge python=3.11
# Later versions of CLARABEL need a library that Debian 12's Wine lacks.
"$2" install -q --upgrade --target "$folder/root/Lib/site-packages" --python-version 3.11 --only-binary :all: --no-compile \
    --platform win_amd64 "cvxpy<1.10" "numba<0.69" "scipy<1.19" psutil threadpoolctl \
    "clarabel==0.7.1" colorama cvxopt hypothesis joblib pyomo pytest pytest-xdist sympy
"$2" install -q --upgrade --target "$folder/root/Lib/site-packages" --no-deps "picos<2.7" qics  # they have no wheels
echo "Z:$PWD" > "$folder/root/Lib/site-packages/project.pth"
cat > "$folder/python" <<END
#!/bin/bash
export WINEPREFIX="$folder/wine" WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b" WINEPATH="$folder/root/Library/bin"
# Python under Wine cannot write to a file that the shell has opened, so its output goes through a pipe.
set -o pipefail
wine "$folder/root/python.exe" "\$@" < /dev/null 2>&1 | cat
END
chmod +x "$folder/python"
