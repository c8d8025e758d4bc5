%% Runs inside RabbitMQ once it has booted, and answers one line on each connection:
%%   counts QUEUE       READY UNACKED CONSUMERS, or "unknown"
%%   alarm true|false   ok
%% AMQP cannot tell what is unacknowledged, the management plugin's figures lag,
%% and rabbitmqctl takes seconds a call.
{ok, Host} = inet:parse_address(os:getenv("CONTROL_HOST")),
Port = list_to_integer(os:getenv("CONTROL_PORT")),
Classic = fun(Queue) ->
    Keys = [messages_ready, messages_unacknowledged, consumers],
    Info = rabbit_amqqueue:info(Queue, Keys),
    [proplists:get_value(Key, Info) || Key <- Keys]
end,
%% The info of a quorum queue is up to five seconds old, so its state is read.
%% There a cancelled consumer lives on for as long as it holds a message.
Quorum = fun(Queue) ->
    {ok, {_, State}, _} = ra:local_query(amqqueue:get_pid(Queue), fun(S) -> S end),
    #{num_ready_messages := Ready, num_checked_out := Unacked} = rabbit_fifo:overview(State),
    Subscribed = [C || C <- maps:values(rabbit_fifo:query_consumers(State)), element(6, C) =/= cancelled],
    [Ready, Unacked, length(Subscribed)]
end,
Counts = fun(Queue) ->
    case amqqueue:get_type(Queue) of
        rabbit_quorum_queue -> Quorum(Queue);
        _ -> Classic(Queue)
    end
end,
Alarm = {resource_limit, memory, node()},
Do = fun
    (<<"counts ", Name/binary>>) ->
        case rabbit_amqqueue:lookup(rabbit_misc:r(<<"BF">>, queue, Name)) of
            {ok, Queue} -> io_lib:format("~b ~b ~b", Counts(Queue));
            {error, not_found} -> "unknown"
        end;
    (<<"alarm true">>) -> atom_to_list(rabbit_alarm:set_alarm({Alarm, []}));
    (<<"alarm false">>) -> atom_to_list(rabbit_alarm:clear_alarm(Alarm))
end,
Answer = fun(Socket) ->
    {ok, Line} = gen_tcp:recv(Socket, 0, 30000),
    gen_tcp:send(Socket, [try Do(string:chomp(Line)) catch _:Why -> io_lib:format("~0p", [Why]) end, "\n"])
end,
spawn(fun() ->
    {ok, Listener} = gen_tcp:listen(Port, [binary, {ip, Host}, {packet, line}, {active, false}, {reuseaddr, true}, {backlog, 128}]),
    (fun Serve() ->
        {ok, Socket} = gen_tcp:accept(Listener),
        spawn(fun() -> catch Answer(Socket), gen_tcp:close(Socket) end),
        Serve()
    end)()
end).
