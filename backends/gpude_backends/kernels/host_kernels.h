// Included once for each pair of precision and instruction set.
#include "lanes.h"
#include "streams.h"

#include "algebra.h"
#include "draws.h"
#include "host_ranking.h"
#include "ledger.h"
#include "qp.h"
#include "ranking.h"
#include "trials.h"

#include "host_rows.h"

static Binding table[] = {
    BIND(uniform), BIND(scatter), BIND(normal), BIND(donors), BIND(trials), BIND(score), BIND(find_best),
    BIND(tournament), BIND(put_rows), BIND(take_reals), BIND(take_integers), BIND(peel), BIND(order), BIND(record),
    BIND(solve_qp), BIND(run_rows), {},
};
