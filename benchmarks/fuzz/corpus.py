"""Valid inputs that cover the language and the book reader, and the files that they name."""

from __future__ import annotations

from dslprice.language import library

FILES = {
    "shared.opt": """
let m = GBM(S=100, r=5%, sigma=20%)
let heston = Heston(S=100, r=2%, v0=.04, kappa=1.5, theta=.04, xi=.3, rho=-.6)
let pair = Assets(m, GBM(S=90, r=5%, D=1%, sigma=30%), rho=.4)
let level = 90
""",
    "notes.opt": 'include "shared.opt"\ncontract capped(K, cap=5) { pays min(max(S - K, 0), cap) at expiry }\n',
    "spots.csv": "date,close\n2026-07-06,95\n2026-10-05,104.5\n2026-11-04,88\n2026-12-04,99\n",
    "quotes.csv": "T,K,vol\n" + "".join(f"{t},{k},{0.32 - k / 1000:.2f}\n" for t in (0.5, 1) for k in (90, 100, 110)),
}

TEXTS = [
    'a: call K=[90, 100] on m T=2028-01-04 qty=-2 multiplier=100; "b c": digital put K=level on m(sigma=30%) T=6m',
    "american put K=90..110 step 10 on GBM(S=100, r=[6m: 2%, 2y: 3%], sigma=[1: .2, 2: .25], dividends=[3m: 1]) T=1",
    "calendar NYSE\nbermudan put K=100 dates=every 3m from 2027-02-01 to 2028-01-04 on m T=2028-01-04",
    "down-and-in call K=100 B=90% * 100 rebate=1 monitoring=every 20bd growth=1% on m T=1 using fd(n=40, m=10)",
    "double-knock-out put K=100 lower=80 upper=120 on [m, CEV(S=100, r=5%, sigma=2, beta=.5)] T=30d",
    "geometric asian call K=100 fixings=[3m: 1, 6m: 2] average=98 past=2 on Black76(F=100, r=1%, sigma=.2) T=1",
    "floating lookback put extreme=105 fixings=4 on GarmanKohlhagen(S=100, rd=1%, rf=2%, sigma=.1) T=1",
    "deferred shout call E=100 shouts=2 on m T=1\ninstallment put E=100 payments=[3m: 1, 6m: 1] on m T=1",
    "perpetual put K=100 on m\ncall K=100 on heston T=1",
    "call K=100 price=9 on GBM(S=100, r=5%, sigma=?) T=1\nput K=? price=3 on m T=1",
    "let skew = 20% * (S / 100)^-0.5\nput K=95 on LocalVol(S=100, r=5%, sigma=if t < 6m then skew else skew + 2%) T=1",
    "let table = [6m: [80: 28%, 100: 20%], 2y: [60: 30%, 150: 18%]]\nput K=95 on LocalVol(S=100, r=0, sigma=table) T=1",
    'let f = GBM(S=100, r=4%, sigma=[6m: ?, 1y: ?]) fitted to "quotes.csv"\ncall K=100 on f T=1',
    'call K=100 on [m, GBM(S=100, r=4%, sigma=?) fitted to "quotes.csv"] T=1',
    'include "notes.opt"\ncapped K=100 cap=exp(1) / sqrt(2) on m T=1y + 2w',
    'asian call K=100 fixings=[2026-10-05, 2027-04-05] issued=2026-07-06 history="spots.csv" on m T=2027-04-05',
    "phoenix obs=every 3m issued=2026-07-06 missed=1 on m(history=[2026-07-06: 95, 2026-10-06: 60]) T=2027-07-06",
    """contract note(coupon, trigger, obs=every 3m) {
  keeps initial = S, missed = 0
  let earns = S >= 70% * initial
  pays coupon * (1 + missed) when earns at obs
  sets missed = if earns then 0 else missed + 1 at obs
  ends with 100 when S >= trigger * initial at obs
  pays if S >= 60% * initial then 100 else 100 * S / initial at expiry
}
note coupon=2.2 trigger=[6m: 105%, 1y: 100%] on m T=1""",
    """contract rights(K, n=2) {
  keeps left = 2, hit = 0
  sets hit = 1 when S <= 80 and t > 1m anytime from 1m to 9m
  may set left = left - 1 for S - K when left > 0 at n dates
  issuer may stop for 30 + hit anytime from 6m
  costs 1 when S > K per year to 6m
}
rights K=100 on m T=1""",
    """contract c(K, dates=[3m, 6m]) {
  starts when S <= 90 * exp(-r * tau) or S >= 120 anytime else 1
  may stop for put(K) + N(log(S / K)) * sigma at dates
  ends with abs(S - K) when S >= 150 anytime
  pays max(S - S(3m), 0) at expiry
}
c K=100 on m T=1""",
    "contract p() { pays average(4 dates, so_far=98, weight=1) + maximum(from 3m) - minimum at expiry }; p on m T=1",
    "worst-of put K=1 initial=(100, 90) on pair T=1\nspread call K=-5 on pair(sigma[2]=[.2, .3], rho=.1) T=1",
    "basket asian call K=95 weights=(.5, .5) fixings=2 on Assets(m, m, rho=((1, .5), (.5, 1))) T=1 S=(100, 95)",
    "best-of up-and-out call K=100 B=150 on Assets(m, m(S=90), m(D=1%), rho=.2, rho[1,2]=.5) T=1",
    """contract rainbow(w=(1, 2)) {
  keeps initial = S
  ends with 1 when min(S / initial) <= 60% anytime
  pays max(S[1] - S[2], 0) + sum(w * S / initial) at expiry
}
rainbow on pair T=1""",
    *(
        f"{library.entries()[name].text}\n{name} {values} on m T=1"
        for name, values in {
            **dict.fromkeys(("cliquet", "convertible", "variance-swap", "russian", "forward-start"), ""),
            **{"tarf": "K=100 target=10", "parisian": "K=100 B=90 obs=every 2m", "chooser": "K=100"},
        }.items()
    ),
]

BOOKS = [
    "id,words,S,K,T,r,sigma,B,qty\nT-1,call,100,105,6m,5%,20%,,2\nT-2,down-and-out put,100,100,1,5%,20%,80,-1",
    "today,2027-01-04\nPut/Call,style,Spot (USD),Strike Price,Expiration Date,Vol (%),Risk-free rate,Side,Position\n"
    "C,E,100,95,17/12/2027,20,0.05,Buy,3\nP,A,100,95,17-Dec-27,25,0.05,Sell,1\nTotal,,,,,,,,4",
    'words,model,K,T,using,name,dividends\ncall,m,"[90, 100]",1,closed-form,a,"[3m: 1]"\nput,heston,level,1/12,,b,',
    "words,model,S,F,K,T,r,sigma,beta\ncall,CEV,100,,100,1,5%,2,.5\nput,Black76,,100,100,1,5%,.2,",
    "XYZ (an invented company),100.25,+0.45\nDate: January 4 2027,Bid: 100.2,Ask: 100.3\n"
    "Expiration Date,Calls,Bid,Ask,IV,Strike,Puts,Bid,Ask,IV,r,style\n"
    "Fri Mar 19 2027,XYZ270319C00085000,16.11,16.48,0.26,85.00,XYZ270319P00085000,0.33,0.39,0.26,4%,E",
    "symbol,underlyingPrice,bid,ask,sigma,rate,style\nXYZ271217C00095000,100,11,11.5,?,25 bp,european",
    "words,S,K,DTE,r,sigma,price\ncall,100,100,30,0,?,2.5\nput,100,?,45,0,.2,1",
    "words,S,K,T,r,sigma,fixings,issued,history,today\n"
    'asian call,100,100,2027-04-05,5%,20%,"[2026-10-05, 2027-04-05]",2026-07-06,spots.csv,2027-01-04',
    "product,S,K,T,r,sigma,coupon,obs\nphoenix,100,,1,3%,25%,2%,every 3m\nstraddle,100,100,1,3%,25%,,",
    'words,model,K,T,weights\nbasket call,pair,95,1,"(.5, .5)"\nworst-of put,pair,90,1,',
    "type,spot,strike,quote_date,expiry,r,iv\ncall,100,100,2027-01-04 09:30,2027-01-04 4:00 PM,0,0.2",
    "words,S,K,T,r,sigma\n" + "".join(f"put,100,{strike},1,0.05,0.2\n" for strike in range(90, 110)),
]

VALUES = [
    *("0", "-1", "1", "2", "0.5", "1e-300", "1e300", "1e999", "1e-9", "1000", "9" * 25, "100%", "0m", "1bd", "999y"),
    *("?", "S", "t", "T", "tau", "r", "sigma", "m", "pair", "forever", "expiry", "true", "average", "S(0)", "S[1]"),
    *("2027-01-04", "2026-07-06", "9999-12-31", "0001-01-01", "18-Dec-27", "every 1m", "every 0d", "2 dates"),
    *("[]", "[0]", "[1, 1]", "[?]", "[0: 0]", "[1: ?]", "[1: [1: 1]]", "[2026-07-06: 1]", "1..3 step 1"),
    *("(1, 2)", "(0, ?)", "(1, 2, 3)", "((1, 2), (2, 1))", "([1, 2], 3)", "(m, m)", "1 < 2", "call(S)", "max(S)"),
    *('""', '"spots.csv"', '"quotes.csv"', '"shared.opt"', '"case.opt"', '"absent.csv"'),
]
"""What stands where a value does: each kind of value, and the ends of their ranges."""

CELLS = [
    *("", " ", "N/A", "-", "#REF!", "=1+1", "nan", "inf", "1,250", "1.234,5", "(0.5%)", "$100", "5,5 %", "0.5-"),
    *("03/04/2027", "46756", "31/02/2027", "20280131", "2027-01-04 25:00", "C", "A", "binary put", "Assets", "²", "٣"),
]
"""What stands in a book's cells besides."""
