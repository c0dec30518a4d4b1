// A 2 x 1 plate with three round holes.
SetFactory("OpenCASCADE");

Mesh.MeshSizeMax = 0.01;  // `h` in a case's [mesh] table replaces this

Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.45, 0.6, 0, 0.2};  // centre, then radius
Disk(3) = {1.05, 0.35, 0, 0.15};
Disk(4) = {1.58, 0.62, 0, 0.17};
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{2:4}; Delete;};

// The cut renumbers the curves, so find them by position: the holes keep clear of the rim.
holes() = Curve In BoundingBox{0.01, 0.01, -1, 1.99, 0.99, 1};
rim() = Abs(Boundary{Surface{5};});
rim() -= holes();

// `surface.on` picks walls by these names or numbers.
Physical Curve("rim", 1) = rim();
Physical Curve("holes", 2) = holes();
Physical Surface("plate", 3) = {5};
