#!/bin/sh
# Unpacks Debian's Python and our dependencies for aarch64 into a folder, without changing the system.
# usage: aarch64.sh FOLDER PIP
set -eu
folder=$(realpath -m "$1")
mkdir -p "$folder/lists/partial" "$folder/debs/partial" "$folder/root"
: > "$folder/status"
apt() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::State::Lists="$folder/lists" \
        -o Dir::State::status="$folder/status" -o Dir::Cache="$folder" -o Dir::Cache::Archives="$folder/debs" \
        -o APT::Sandbox::User="$(id -un)" -o Debug::NoLocking=1 "$@"
}
apt update
apt install --download-only --no-install-recommends -y python3 libstdc++6
for package in "$folder"/debs/*.deb; do dpkg -x "$package" "$folder/root"; done
python=$(basename "$(realpath "$folder/root/usr/bin/python3")")
"$2" install -q --upgrade --target "$folder/site" --python-version "${python#python}" --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \
    "numba<0.69" "scipy<1.19" psutil threadpoolctl
cat > "$folder/python" <<END
#!/bin/sh
PYTHONHOME="$folder/root/usr" exec qemu-aarch64-static -cpu neoverse-n1 -L "$folder/root" -0 "$folder/python" \\
    "$folder/root/usr/bin/$python" "\$@"
END
chmod +x "$folder/python"
