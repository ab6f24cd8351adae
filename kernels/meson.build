cc = meson.get_compiler('c')

# Without errno the compiler may vectorise square roots; neither flag changes a rounded result's accuracy.
prefix = cc.get_id() == 'clang-cl' ? '/clang:' : ''
c_args = cc.get_supported_arguments(prefix + '-fno-math-errno', prefix + '-ffp-contract=fast', '-Wno-psabi')
if cc.get_id() == 'clang-cl' and get_option('optimization') == '3'
  c_args += '/clang:-O3'
endif

directives = [
  'language_level=3',
  'boundscheck=' + (get_option('checked') ? 'True' : 'False'),
  'wraparound=False',
  'initializedcheck=False',
  'cdivision=True',
  'auto_pickle=False',
]

cython_args = [
  '-I', meson.current_build_dir(), '-X', ','.join(directives), '--shared=remedcore._kernels._memoryviews',
]

# Cython's support for memoryviews is most of a small module, so it is compiled once for all.
py.extension_module(
  '_memoryviews',
  custom_target(
    output: '_memoryviews.c',
    command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
  ),
  subdir: 'remedcore/_kernels',
  install: true,
)

# Cython finds a cimport by its installed name, so the declarations are staged under that name.
# Links, where the system has them, let an edit trigger a rebuild.
stage = '''
import pathlib, shutil, sys
stamp = pathlib.Path(sys.argv[1])
package = stamp.parent / "remedcore" / "_kernels"
package.mkdir(parents=True, exist_ok=True)
for name in sys.argv[2:]:
    source = pathlib.Path(name).resolve()
    staged = package / source.name
    staged.unlink(missing_ok=True)
    try:
        staged.symlink_to(source)
    except OSError:
        shutil.copy(source, staged)
(package / "ckernels.pxd").replace(package.parent / "ckernels.pxd")
for marker in (package / "__init__.py", package.parent / "__init__.py", stamp):
    marker.touch()
'''
declarations = custom_target(
  input: [
    'aquifer.pxd',
    'ckernels.pxd',
    'elements.pxd',
    'equations.pxd',
    'flow.pxd',
    'fronts.pxd',
    'gauges.pxd',
    'integrals.pxd',
    'isotherms.pxd',
    'lanes.pxd',
    'pattern.pxd',
    'programs.pxd',
    'reactions.pxd',
    'solver.pxd',
    'sorption.pxd',
    'stepper.pxd',
    'tangent.pxd',
    'terms.pxd',
    'transport.pxd',
    'upwind.pxd',
  ],
  output: 'staged.pxd',
  command: [py, '-c', stage, '@OUTPUT@', '@INPUT@'],
)
libm = cc.find_library('m', required: false)

# The slowest to compile come first.
modules = [
  'elements', 'solver', 'adjoint', 'reactions', 'transport', 'stepper', 'tangent', 'sorption', 'terms', 'flow',
  'pattern', 'trials', 'gauges', 'equations', 'fronts', 'dissection', 'tracks', 'dispersion', 'faces',
  'sweeps', 'links', 'upwind', 'aquifer', 'programs',
]
foreach name : modules
  py.extension_module(
    name,
    [name + '.pyx', declarations],
    c_args: c_args,
    cython_args: cython_args + ['--module-name', 'remedcore._kernels.' + name],
    dependencies: libm,
    subdir: 'remedcore/_kernels',
    install: true,
  )
  py.install_sources(name + '.pyi', subdir: 'remedcore/_kernels')
endforeach

py.extension_module(
  'ckernels',
  ['ckernels.pyx', declarations],
  c_args: c_args,
  cython_args: cython_args + ['--module-name', 'remedcore.ckernels'],
  subdir: 'remedcore',
  install: true,
)
py.install_sources('ckernels.pxd', subdir: 'remedcore')

py.install_sources('__init__.py', 'buffers.py', 'riccati.py', 'stages.py', subdir: 'remedcore/_kernels')
