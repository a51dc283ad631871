# In this folder:  conda env create  &&  conda activate helmfx  &&  pip install --no-deps .
name: helmfx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - pip
  - c-compiler
  - fenics-dolfinx=0.11
  - libblas=*=*openblas  # with another BLAS, helmfx keeps to one thread on each rank
  - mpich  # or openmpi; for a site's own MPI, see docs/clusters.md
  - petsc=*=real*
  - petsc4py
  - slepc4py
  # The dependencies in pyproject.toml, under conda-forge's names.
  - clarabel>=0.10
  - cvxpy>=1.8.2
  - python-gmsh>=4.13
  - h5py>=3.12.1
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - netcdf4>=1.7.2
  - numpy>=2.0
  - psutil>=6
  - python-calamine>=0.3.1
  - rich>=13
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tomli-w>=1.0
  - typer>=0.16
