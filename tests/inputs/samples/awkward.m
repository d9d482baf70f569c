function mpc = awkward
%AWKWARD  A made-up case with the forms that are easily converted wrongly.
mpc.version = '2';
mpc.baseMVA = 100;
% mpc.baseMVA = 10;
%{
mpc.bus = [];
%}
mpc.bus = [
	10	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	20	2	40	10	0	0	1	1	0	230	1	1.1	0.9;	% the port's bus
	30	1	60	15	0	8	1	1	0	115	1	1.1	0.9;
	45, 1, 30, 5, 0, 0, 1, 1, 0, 115, 1, 1.1, 0.9
	41	1	20	5	0	0	1	1	0 ...
		115	1	1.1	0.9;
];
mpc.gen = [
	10	0	0	90	-90	1.02	100	0	50	0;
	10	0	0	90	-90	1.02	100	1	300	0;
	20	50	0	90	-90	1.01	100	1	80	0;
];
mpc.branch = [
	10	20	0.01	0.08	0.04	200	0	0	0	0	1	-360	360;
	10	30	0.002	0.10	0.01	90	0	0	0	0	1	-360	360;	% nominal ratio
	45	20	0.003	0.12	0.02	70	0	0	0.95	4	1	-360	360;	% tap and shift on the low side
	20	41	0.003	0.15	0	0	0	0	1.04	0	1	-360	360;	% unrated
	30	45	0.02	0.09	0.02	0	0	0	0	0	1	-360	360;
	45	41	0.01	0.07	0	50	0	0	0	-2	1	-360	360;	% phase shifter
	20	30	0.002	0.10	0	80	0	0	1	0	0	-360	360;	% out of service
	41	10	0.002	0.20	0	0	0	0	0	0	1	-360	360;	% nominal ratio, unrated
];
mpc.gencost = [
	1	0	0	3	0	0	20	200	50	800;
	2	500	40	2	25	100	0	0	0	0;
	1	0	0	2	0	0	80	1200	0	0;
];
mpc.bus_name = {
	'Plant';
	'St John''s 100%';
	'Mill'; 'Ford'; 'Quay';
};
