% Writes the other files of this folder: octave make.m
save_header_format_string("# Created by Octave");
A = sparse([4 -1.5 0; 0 1500 2; 0.25 0 3]);
b = [1.5; -2; 3000];
full_ = full(A); complex_ = full_ * (1 + 2i); sparse_complex = A * (1 + 2i);
single_ = single(full_); integers = int32([1 2 3; 4 5 6]); mask = full_ > 0; sparse_mask = A > 0;
diagonal = diag(b); steps = 0:0.5:1; tolerance = 1e-8; bounds = [-Inf NA];
note = "A and b"; nested = {eye(2), {1, "two"}}; records = struct("A", {1, 2}); cube = ones(2, 2, 2);
twice = @(x) 2 * x;
save -text workspace.txt
clear twice
save -v7 workspace_v7.mat
save -v6 workspace_v6.mat
Problem.title = "example"; Problem.A = A; Problem.b = b; Problem.aux.coord = [1 2; 3 4; 5 6];
save -text problem.txt Problem
save -v7 problem_v7.mat Problem
save -v4 system_v4.mat A b
save -binary system.bin A b
save -ascii -double matrix_ascii.txt full_
