// The unit cube. The caller sets the cell size at the points.
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {1, 1, 0};
Point(4) = {0, 1, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1, 2, 3, 4};
Plane Surface(1) = {1};
// The far face, the volume, then one face for each line of the loop.
swept[] = Extrude {0, 0, 1} { Surface{1}; };

// The square's names keep their meaning in x and y.
Physical Surface("left", 1) = {swept[5]};
Physical Surface("right", 2) = {swept[3]};
Physical Surface("bottom", 3) = {swept[2]};
Physical Surface("top", 4) = {swept[4]};
Physical Surface("back", 5) = {1};
Physical Surface("front", 6) = {swept[0]};
Physical Volume("domain", 1) = {swept[1]};
