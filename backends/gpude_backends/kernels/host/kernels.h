// All kernels, and their table. The module includes this once for each pair of precision and instruction set.
#include "../common/lanes.h"
#include "../common/streams.h"

#include "../common/algebra.h"
#include "../common/draws.h"
#include "active_set.h"
#include "ranking.h"
#include "../common/ledger.h"
#include "../common/qp.h"
#include "../common/ranking.h"
#include "../common/trials.h"

#include "fanned_trials.h"
#include "rows.h"

static Binding table[] = {
    BIND(uniform), BIND(scatter), BIND(normal), BIND(donors), BIND(trials), BIND(score), BIND(find_best),
    BIND(tournament), BIND(put_rows), BIND(take_reals), BIND(take_integers), BIND(peel), BIND(order), BIND(take_joined), BIND(record),
    BIND(solve_qp), BIND(fanned_trials), BIND(run_rows), {},
};
