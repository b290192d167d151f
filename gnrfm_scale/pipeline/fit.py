"""The method, from the scanned input to the labels. docs/method.md gives the reasons."""

from dataclasses import replace

from gnrfm_scale.pipeline.eigenvector_route import fit_by_eigenvectors
from gnrfm_scale.pipeline.factorize import Solver, spectrum_of
from gnrfm_scale.pipeline.features import feature_map_of
from gnrfm_scale.pipeline.fit_job import FitJob
from gnrfm_scale.pipeline.preparation import prepare_samples
from gnrfm_scale.pipeline.rare_clusters import add_rare_clusters, labelling_by
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.tree_route import build, draft_landmarks
from gnrfm_scale.tuning.choice import choose_settings


def fit(job: FitJob) -> Result:
    """The first read is done: `job.survey` holds the rows that steps 1 to 5 work on."""
    survey = job.survey

    # 1. Prepare the samples: weight counts, centre if need be, and scale each to unit norm.
    prepare, geometry = prepare_samples(survey, job.asked, job.facts)

    # 2. Choose the rank and the whitening at which a small sample clusters best.
    spectrum = spectrum_of(survey, prepare, job.bounds, job.request.seed)
    settings = choose_settings(survey.sample, job.asked, job.bounds, geometry, prepare, spectrum)
    job = job.with_settings(settings)

    # 3. Factorize X = UV + E by AALM. U comes from a sample of the input.
    solver = Solver(survey, prepare, spectrum, settings.solver, job.plan)
    if not settings.affinity.by_tree:
        return fit_by_eigenvectors(job, settings, solver)

    while True:
        # 4. Map samples to the features that the factors give them, and summarise many of
        #    those by landmarks, the means of small k-means cells.
        feature_map = feature_map_of(survey, settings, solver)

        # 5. Link each landmark to its nearest ones, join them into a tree, and cut the tree.
        fitted = build(job, *draft_landmarks(job, settings, feature_map))

        # 6. Read the input again. Each sample gets its V and E, and its nearest landmarks vote
        #    on its label. If all samples together miss the solver's tolerance, which is rare,
        #    the solver goes on over all of them, and steps 4 to 6 are done once more.
        labelling = labelling_by(job, fitted, solver.kept_errors(survey.input))
        if solver.check_on_all(labelling.residual):
            break

    # 7. Samples that the model explains badly may form clusters that the sample missed. Those
    #    get columns of U and landmarks, and steps 5 and 6 are repeated.
    fitted, labelling = add_rare_clusters(job, fitted, labelling, settings.solver.mu_v)

    facts = solver.reported(job.facts)
    facts = replace(facts, rank=solver.rank + fitted.draft.n_added_columns)
    return job.finish(labelling, fitted.graph, facts)
