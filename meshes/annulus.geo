// A ring. Its two walls are separate pieces, and each keeps its own mass.
SetFactory("OpenCASCADE");

inner = 0.4;
outer = 1.0;
Mesh.MeshSizeMax = 0.02;  // `h` in a case's [mesh] table replaces this

Circle(1) = {0, 0, 0, outer};
Circle(2) = {0, 0, 0, inner};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1, 2};  // the first loop bounds it, and the second is the hole

// `surface.on` picks walls by these names or numbers.
Physical Curve("outer", 1) = {1};
Physical Curve("inner", 2) = {2};
// Without a group for the surface, gmsh would save only the two circles.
Physical Surface("ring", 3) = {1};
