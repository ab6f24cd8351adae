project(
  'remedcore',
  'c', 'cython',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11,c11'],
)

py = import('python').find_installation(pure: false)

subdir('kernels')

install_subdir(
  'src/remedcore',
  install_dir: py.get_install_dir(),
  exclude_files: ['_kernels', 'ckernels.pxd'],
  exclude_directories: [
    '_kernels',
    '__pycache__',
    '_api/__pycache__',
    '_aquifer/__pycache__',
    '_aquifer/cells/__pycache__',
    '_cli/__pycache__',
    '_control/__pycache__',
    '_io/__pycache__',
    '_io/gis/__pycache__',
    '_io/modflow/__pycache__',
    '_io/modflow/legacy/__pycache__',
    '_io/modflow/six/__pycache__',
    '_io/results/__pycache__',
    '_io/samples/__pycache__',
    '_io/site/__pycache__',
    '_io/tables/__pycache__',
    '_mesh/__pycache__',
    '_monitoring/__pycache__',
    '_operation/__pycache__',
    '_planning/__pycache__',
    '_planning/accuracy/__pycache__',
    '_planning/networks/__pycache__',
    '_planning/problem/__pycache__',
    '_planning/rates/__pycache__',
    '_planning/reliability/__pycache__',
    '_report/__pycache__',
    '_workers/__pycache__',
  ],
)
