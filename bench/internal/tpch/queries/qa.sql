SELECT AVG(l_extendedprice) AS avg_price
FROM customer, orders, lineitem, supplier, nation, region
WHERE c_custkey = o_custkey AND o_orderkey = l_orderkey AND l_suppkey = s_suppkey AND c_nationkey = s_nationkey
  AND s_nationkey = n_nationkey AND n_regionkey = r_regionkey AND r_name = '{EUROPE|ASIA}'
  AND o_orderdate >= DATE '{1996|1994}-01-01' AND o_orderdate < DATE '{1997|1995}-01-01'
