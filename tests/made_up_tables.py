"""Made-up tables in the forms of climate records, loggers and instruments."""

TABLES = {
    "added_column.csv": """\
t,v
1,2
2,4
3,6
4,8
t,v,temp
5,15,20
6,18,20
7,21,20
8,24,20
9,27,20
10,30,20
11,33,20
12,36,20
""",
    "comma_names.txt": """\
% Year, Anomaly, Unc.
2001 0.1 0.01
2002 0.2 0.01
2003 0.3 0.01
""",
    "elapsed.tsv": """\
Time\tOD
0:00:00\t0.1
0:05:00\t0.2
0:10:00\t0.3
0:15:00\t0.4
""",
    "flag_word.txt": """\
year tmax
2001 8.1
2002 8.2
2003 8.3
2004 8.4
2005 8.5  Provisional
""",
    "foam_forces.dat": """\
# Time forces(pressure viscous)
1\t((1.0 2.0 0) (0.1 0.2 0))
2\t((2.0 4.0 0) (0.1 0.2 0))
3\t((3.0 6.0 0) (0.1 0.2 0))
""",
    "labview.lvm": """\
LabVIEW Measurement\t
Writer_Version\t2
Separator\tTab
X_Columns\tOne
Time_Pref\tAbsolute
Operator\tlab
Date\t2024/03/05
Time\t10:00:00.5
***End_of_Header***\t
\t
Channels\t2\t\t
Samples\t4\t4\t
Date\t2024/03/05\t2024/03/05\t
Time\t10:00:00.5\t10:00:00.5\t
Y_Unit_Label\tN\tV\t
X_Dimension\tTime\tTime\t
X0\t0.0E+0\t0.0E+0\t
Delta_X\t0.1\t0.1\t
***End_of_Header***\t\t\t
X_Value\tForce\tStrain\tComment
0.0\t1.0\t5.0
0.1\t2.0\t6.0
0.2\t3.0\t7.0
0.3\t4.0\t8.0
""",
    "prose_header.txt": """\
# Current vs voltage
# measured on the bench on a Tuesday morning
1 2.0 0.1
2 4.0 0.3
3 6.0 0.2
4 8.0 0.4
""",
    "prose_header_far.txt": """\
# Please cite this
#
# The values were measured on the bench
#        mean
# year   level
2001 371 30
2002 373 31
2003 375 28
""",
    "repeated_header.txt": """\
Year Temp
2001 1
2002 2

Year Temp
2003 3
2004 4
""",
    "second_table.csv": """\
Standards
conc,signal
1,2
2,4
3,6

Samples
well,signal,dilution
1,49,1
2,48,1
3,47,1
4,46,1
5,45,1
6,44,1
7,43,1
8,42,1
""",
    "sentinel.txt": """\
# missing values are -99.99
year co2
2001 371
2002 373
2003 -99.99
2004 377
2005 379
2006 -99.99
2007 383
2008 385
""",
    "stars.csv": """\
Year,Anomaly
2016,0.1
2017,0.2
2018,0.3
2019,0.4
2020,***
""",
    "toa5.dat": """\
"TOA5","Site","CR1000","1","OS","CPU:p.CR1","1","Hourly"
"TIMESTAMP","RECORD","BattV","AirT"
"TS","RN","Volts","Deg C"
"","","Avg","Smp"
"2024-06-01 01:00:00",1,13.1,20
"2024-06-01 02:00:00",2,13.2,21
"2024-06-01 03:00:00",3,"NAN",22
"2024-06-01 04:00:00",4,13.4,23
""",
    "trend_footer.txt": """\
Year Mo Temp
2001 1 0.1
2002 1 0.2
2003 1 0.3
2004 1 0.4

Trend 0.1
""",
    "two_blocks.txt": """\
# method A
# x y
1 1
2 2
3 3


# method B
# x y
1 11
2 12
3 13
""",
    "y_vs_x.txt": """\
# y vs x
# third column is the uncertainty of y
1 2.0 0.1
2 4.0 0.3
3 6.0 0.2
4 8.0 0.4
""",
}
