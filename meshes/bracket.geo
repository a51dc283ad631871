// An L-shaped bracket with a bolt hole, in millimetres. bracket.msh is `gmsh -2 -order 2` of this.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 160, 120};
Rectangle(2) = {90, 70, 0, 80, 60, 10};
Disk(3) = {45, 90, 0, 12};
BooleanDifference(4) = { Surface{1}; Delete; }{ Surface{2, 3}; Delete; };
Physical Surface("steel") = {4};
Mesh.MeshSizeMax = 25;
Mesh.MeshSizeMin = 6;
Mesh.MeshSizeFromCurvature = 12;
