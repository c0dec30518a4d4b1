// A pore along x: a round chamber between two narrower throats.
SetFactory("OpenCASCADE");

length = 1.6;
throat = 0.24;   // radius
chamber = 0.45;  // radius
Mesh.MeshSizeMax = 0.03;  // `h` in a case's [mesh] table replaces this

Cylinder(1) = {0, 0, 0, length, 0, 0, throat};
Sphere(2) = {length / 2, 0, 0, chamber};
BooleanUnion(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

// The two flat ends, found by position. All the rest is the solid's surface.
slack = 1e-3;
ends() = Surface In BoundingBox{-slack, -1, -1, slack, 1, 1};
ends() += Surface In BoundingBox{length - slack, -1, -1, length + slack, 1, 1};
wall() = Abs(Boundary{Volume{3};});
wall() -= ends();

Physical Surface("wall", 1) = wall();
Physical Surface("ends", 2) = ends();
Physical Volume("fluid", 3) = {3};
