* The combinational cells of the ptm45 library, for the PTM 45 nm HP card (models "nmos" and "pmos").
* Every transistor: L = 45 nm, drain and source 100 nm long, so area = W x 100 nm and
* perimeter = 2 x (W + 100 nm). Pin a sits next to the output in every stack, and a stack is widened
* to drive like INV_X1. X2 and X4 give every transistor of X1 two and four fingers.
* The reference results in tests/ depend on INV_X1, NAND2_X1, NAND3_X1 and NOR2_X1 as they stand.

.subckt INV_X1 a y vdd vss
mpa y a vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mna y a vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
.ends

.subckt NAND2_X1 a b y vdd vss
mpa y a vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mpb y b vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mna y a s1 vss nmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnb s1 b vss vss nmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
.ends

.subckt NAND3_X1 a b c y vdd vss
mpa y a vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mpb y b vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mpc y c vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mna y a s1 vss nmos w=540n l=45n ad=0.054p as=0.054p pd=1280n ps=1280n
mnb s1 b s2 vss nmos w=540n l=45n ad=0.054p as=0.054p pd=1280n ps=1280n
mnc s2 c vss vss nmos w=540n l=45n ad=0.054p as=0.054p pd=1280n ps=1280n
.ends

.subckt NOR2_X1 a b y vdd vss
mpa y a s1 vdd pmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
mpb s1 b vdd vdd pmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
mna y a vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mnb y b vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
.ends

.subckt NAND4_X1 a b c d y vdd vss
mpa y a vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mpb y b vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mpc y c vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mpd y d vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mna y a s1 vss nmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
mnb s1 b s2 vss nmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
mnc s2 c s3 vss nmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
mnd s3 d vss vss nmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
.ends

.subckt NOR3_X1 a b c y vdd vss
mpa y a s1 vdd pmos w=1080n l=45n ad=0.108p as=0.108p pd=2360n ps=2360n
mpb s1 b s2 vdd pmos w=1080n l=45n ad=0.108p as=0.108p pd=2360n ps=2360n
mpc s2 c vdd vdd pmos w=1080n l=45n ad=0.108p as=0.108p pd=2360n ps=2360n
mna y a vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mnb y b vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mnc y c vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
.ends

.subckt NOR4_X1 a b c d y vdd vss
mpa y a s1 vdd pmos w=1440n l=45n ad=0.144p as=0.144p pd=3080n ps=3080n
mpb s1 b s2 vdd pmos w=1440n l=45n ad=0.144p as=0.144p pd=3080n ps=3080n
mpc s2 c s3 vdd pmos w=1440n l=45n ad=0.144p as=0.144p pd=3080n ps=3080n
mpd s3 d vdd vdd pmos w=1440n l=45n ad=0.144p as=0.144p pd=3080n ps=3080n
mna y a vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mnb y b vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mnc y c vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
mnd y d vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
.ends

* y = not (a and b or c)
.subckt AOI21_X1 a b c y vdd vss
mpa s1 a vdd vdd pmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
mpb s1 b vdd vdd pmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
mpc y c s1 vdd pmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
mna y a s2 vss nmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnb s2 b vss vss nmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnc y c vss vss nmos w=180n l=45n ad=0.018p as=0.018p pd=560n ps=560n
.ends

* y = not ((a or b) and c)
.subckt OAI21_X1 a b c y vdd vss
mpa y a s1 vdd pmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
mpb s1 b vdd vdd pmos w=720n l=45n ad=0.072p as=0.072p pd=1640n ps=1640n
mpc y c vdd vdd pmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mna s2 a vss vss nmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnb s2 b vss vss nmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
mnc y c s2 vss nmos w=360n l=45n ad=0.036p as=0.036p pd=920n ps=920n
.ends

.subckt BUF_X1 a y vdd vss
x1 a n vdd vss INV_X1
x2 n y vdd vss INV_X1
.ends

.subckt AND2_X1 a b y vdd vss
x1 a b n vdd vss NAND2_X1
x2 n y vdd vss INV_X1
.ends

.subckt AND3_X1 a b c y vdd vss
x1 a b c n vdd vss NAND3_X1
x2 n y vdd vss INV_X1
.ends

.subckt AND4_X1 a b c d y vdd vss
x1 a b c d n vdd vss NAND4_X1
x2 n y vdd vss INV_X1
.ends

.subckt OR2_X1 a b y vdd vss
x1 a b n vdd vss NOR2_X1
x2 n y vdd vss INV_X1
.ends

.subckt OR3_X1 a b c y vdd vss
x1 a b c n vdd vss NOR3_X1
x2 n y vdd vss INV_X1
.ends

.subckt OR4_X1 a b c d y vdd vss
x1 a b c d n vdd vss NOR4_X1
x2 n y vdd vss INV_X1
.ends

.subckt XOR2_X1 a b y vdd vss
x1 a b n vdd vss NOR2_X1
x2 a b n y vdd vss AOI21_X1
.ends

.subckt XNOR2_X1 a b y vdd vss
x1 a b n vdd vss NAND2_X1
x2 a b n y vdd vss OAI21_X1
.ends

* y = b if s else a
.subckt MUX2_X1 a b s y vdd vss
x1 s sn vdd vss INV_X1
x2 a sn an vdd vss NAND2_X1
x3 b s bn vdd vss NAND2_X1
x4 an bn y vdd vss NAND2_X1
.ends

.subckt INV_X2 a y vdd vss
x1 a y vdd vss INV_X1 m=2
.ends

.subckt INV_X4 a y vdd vss
x1 a y vdd vss INV_X1 m=4
.ends

.subckt BUF_X2 a y vdd vss
x1 a y vdd vss BUF_X1 m=2
.ends

.subckt BUF_X4 a y vdd vss
x1 a y vdd vss BUF_X1 m=4
.ends

.subckt NAND2_X2 a b y vdd vss
x1 a b y vdd vss NAND2_X1 m=2
.ends

.subckt NAND2_X4 a b y vdd vss
x1 a b y vdd vss NAND2_X1 m=4
.ends

.subckt AND2_X2 a b y vdd vss
x1 a b y vdd vss AND2_X1 m=2
.ends

.subckt AND2_X4 a b y vdd vss
x1 a b y vdd vss AND2_X1 m=4
.ends

.subckt NAND3_X2 a b c y vdd vss
x1 a b c y vdd vss NAND3_X1 m=2
.ends

.subckt NAND3_X4 a b c y vdd vss
x1 a b c y vdd vss NAND3_X1 m=4
.ends

.subckt AND3_X2 a b c y vdd vss
x1 a b c y vdd vss AND3_X1 m=2
.ends

.subckt AND3_X4 a b c y vdd vss
x1 a b c y vdd vss AND3_X1 m=4
.ends

.subckt NAND4_X2 a b c d y vdd vss
x1 a b c d y vdd vss NAND4_X1 m=2
.ends

.subckt NAND4_X4 a b c d y vdd vss
x1 a b c d y vdd vss NAND4_X1 m=4
.ends

.subckt AND4_X2 a b c d y vdd vss
x1 a b c d y vdd vss AND4_X1 m=2
.ends

.subckt AND4_X4 a b c d y vdd vss
x1 a b c d y vdd vss AND4_X1 m=4
.ends

.subckt NOR2_X2 a b y vdd vss
x1 a b y vdd vss NOR2_X1 m=2
.ends

.subckt NOR2_X4 a b y vdd vss
x1 a b y vdd vss NOR2_X1 m=4
.ends

.subckt OR2_X2 a b y vdd vss
x1 a b y vdd vss OR2_X1 m=2
.ends

.subckt OR2_X4 a b y vdd vss
x1 a b y vdd vss OR2_X1 m=4
.ends

.subckt NOR3_X2 a b c y vdd vss
x1 a b c y vdd vss NOR3_X1 m=2
.ends

.subckt NOR3_X4 a b c y vdd vss
x1 a b c y vdd vss NOR3_X1 m=4
.ends

.subckt OR3_X2 a b c y vdd vss
x1 a b c y vdd vss OR3_X1 m=2
.ends

.subckt OR3_X4 a b c y vdd vss
x1 a b c y vdd vss OR3_X1 m=4
.ends

.subckt NOR4_X2 a b c d y vdd vss
x1 a b c d y vdd vss NOR4_X1 m=2
.ends

.subckt NOR4_X4 a b c d y vdd vss
x1 a b c d y vdd vss NOR4_X1 m=4
.ends

.subckt OR4_X2 a b c d y vdd vss
x1 a b c d y vdd vss OR4_X1 m=2
.ends

.subckt OR4_X4 a b c d y vdd vss
x1 a b c d y vdd vss OR4_X1 m=4
.ends

.subckt XOR2_X2 a b y vdd vss
x1 a b y vdd vss XOR2_X1 m=2
.ends

.subckt XOR2_X4 a b y vdd vss
x1 a b y vdd vss XOR2_X1 m=4
.ends

.subckt XNOR2_X2 a b y vdd vss
x1 a b y vdd vss XNOR2_X1 m=2
.ends

.subckt XNOR2_X4 a b y vdd vss
x1 a b y vdd vss XNOR2_X1 m=4
.ends

.subckt MUX2_X2 a b s y vdd vss
x1 a b s y vdd vss MUX2_X1 m=2
.ends

.subckt MUX2_X4 a b s y vdd vss
x1 a b s y vdd vss MUX2_X1 m=4
.ends

.subckt AOI21_X2 a b c y vdd vss
x1 a b c y vdd vss AOI21_X1 m=2
.ends

.subckt AOI21_X4 a b c y vdd vss
x1 a b c y vdd vss AOI21_X1 m=4
.ends

.subckt OAI21_X2 a b c y vdd vss
x1 a b c y vdd vss OAI21_X1 m=2
.ends

.subckt OAI21_X4 a b c y vdd vss
x1 a b c y vdd vss OAI21_X1 m=4
.ends
